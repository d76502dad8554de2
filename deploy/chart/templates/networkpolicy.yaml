# The gateway's own egress stays open: it is every sandbox's way out, and the gate decides.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "postern.name" . }}-gateway
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "postern.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "postern.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 2222}]
    {{- with .Values.http.from }}
    - ports: [{port: 8080}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- with (.Values.metrics).from }}
    - ports: [{port: 9090}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
---
# The gateway adds a policy that admits itself. This one keeps sandboxes isolated if that policy is deleted while the gateway is down.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "postern.name" . }}-sandboxes
  namespace: {{ include "postern.sandboxNamespace" . }}
  labels: {{- include "postern.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      postern/name: {{ include "postern.name" . }}
      postern/role: sandbox
  policyTypes: [Ingress, Egress]
