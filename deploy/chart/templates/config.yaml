{{- if contains "PRIVATE KEY" .Values.admin.keys }}
{{- fail "admin.keys contains a private key; give its .pub file instead" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "postern.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "postern.labels" . | nindent 4 }}
data:
  admin_keys: {{ required "admin.keys is required; add --set-file admin.keys=$HOME/.ssh/id_ed25519.pub" .Values.admin.keys | quote }}
  pod-template.yaml: {{ toYaml .Values.sandbox.podTemplate | quote }}
