apiVersion: v1
kind: Service
metadata:
  name: {{ include "postern.serviceName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "postern.labels" . | nindent 4 }}
  annotations: {{- toYaml .Values.service.annotations | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "postern.selector" . | nindent 4 }}
  {{- if not (.Values.postgres).urlSecret }}
  # There is no other replica to fail over to. A gateway that has lost the API server
  # still serves running workspaces, and tells the other users why it cannot.
  publishNotReadyAddresses: true
  {{- end }}
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- with .Values.service.loadBalancerSourceRanges }}
  loadBalancerSourceRanges: {{- toYaml . | nindent 4 }}
  {{- end }}
  ports:
    - name: ssh
      port: {{ .Values.service.port }}
      targetPort: ssh
      {{- with .Values.service.nodePort }}
      nodePort: {{ . }}
      {{- end }}
{{- if .Values.http.from }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "postern.serviceName" . }}-http
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "postern.labels" . | nindent 4 }}
spec:
  selector: {{- include "postern.selector" . | nindent 4 }}
  ports:
    - {name: http, port: 80, targetPort: http}
{{- end }}
