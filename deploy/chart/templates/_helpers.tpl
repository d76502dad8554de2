{{/* The start of every object's name, the gateway's own included. */}}
{{- define "postern.name" -}}
{{- $name := ternary .Release.Name (printf "%s-postern" .Release.Name) (contains "postern" .Release.Name) | replace "." "-" -}}
{{- /* --kube-name takes at most 40 characters. */ -}}
{{- if gt (len $name) 40 }}{{ $name = print (trunc 31 $name | trimSuffix "-") "-" (sha256sum .Release.Name | trunc 8) }}{{ end -}}
{{- $name -}}
{{- end }}

{{/* Most clusters want a Service's name to start with a letter. Where one has accepted a digit, the Service keeps its name. */}}
{{- define "postern.serviceName" -}}
{{- $name := include "postern.name" . -}}
{{- if regexMatch "^[0-9]" $name }}{{ if not (lookup "v1" "Service" .Release.Namespace $name) }}postern-{{ end }}{{ end -}}
{{- $name -}}
{{- end }}

{{- define "postern.sandboxNamespace" -}}
{{ .Values.sandbox.namespace | default .Release.Namespace | quote }}
{{- end }}

{{/* The NetworkPolicy that the gateway writes for its sandboxes admits pods with these labels. */}}
{{- define "postern.selector" -}}
postern/name: {{ include "postern.name" . }}
postern/role: gateway
{{- end }}

{{- define "postern.labels" -}}
app.kubernetes.io/name: postern
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{/* A map as NAME=AMOUNT,NAME=AMOUNT. */}}
{{- define "postern.amounts" -}}
{{- $pairs := list -}}
{{- range $name, $amount := . }}{{ $pairs = append $pairs (printf "%s=%v" $name $amount) }}{{ end -}}
{{- join "," $pairs -}}
{{- end }}
