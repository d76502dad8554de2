{{/* The gateway's pod, alone or as a replica. */}}
{{- define "postern.pod" -}}
{{- $image := required "image is required; build it with `make images`, and add --set image=registry.example.com/postern:1" .Values.image }}
{{- $sandbox := .Values.sandbox }}
{{- $replicated := not (empty (.Values.postgres).urlSecret) }}
{{- $metrics := not (empty (.Values.metrics).from) }}
{{- $archives := and $replicated (not (empty (.Values.postgres).snapshotClaim)) -}}
metadata:
  labels:
    {{- include "postern.selector" . | nindent 4 }}
    {{- include "postern.labels" . | nindent 4 }}
  annotations:
    # The gateway reads its files only as it starts.
    checksum/config: {{ include (print .Template.BasePath "/config.yaml") . | sha256sum | quote }}
    {{- /* The eviction of a single gateway ends every session. Replicas have a disruption budget. */}}
    {{- $inUse := ternary (dict) (dict "karpenter.sh/do-not-disrupt" "true" "cluster-autoscaler.kubernetes.io/safe-to-evict" "false" "descheduler.alpha.kubernetes.io/prefer-no-eviction" "true") $replicated }}
    {{- with mergeOverwrite $inUse (.Values.podAnnotations | default (dict)) }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  serviceAccountName: {{ include "postern.name" . }}
  # A Service named postern would set POSTERN_ variables, which are the gateway's flags.
  enableServiceLinks: false
  {{- include "postern.podSettings" . | nindent 2 }}
  {{- if $replicated }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "postern.selector" . | nindent 10 }}
  {{- end }}
  containers:
    - name: gateway
      image: {{ quote $image }}
      imagePullPolicy: {{ .Values.imagePullPolicy }}
      args:
        - serve
        - --ssh-listen=:2222
        - --http-listen=:8080
        - --admin-keys=/etc/postern/admin_keys
        - --driver=kubernetes
        - --kube-name={{ include "postern.name" . }}
        - --kube-pod-template=/etc/postern/pod-template.yaml
        - {{ print "--kube-requests=" (include "postern.amounts" $sandbox.requests) | quote }}
        - {{ print "--kube-limits=" (include "postern.amounts" $sandbox.limits) | quote }}
        {{- range $flag, $value := dict
          "admin" .Values.admin.name
          "public-address" .Values.publicAddress
          "idle-timeout" (toString .Values.idleTimeout)
          "keep-awake" .Values.keepAwake
          "egress" .Values.egress
          "kube-namespace" $sandbox.namespace
          "kube-supervisor-image" $image
          "kube-image" (required "sandbox.image is required: any image with a shell and git" $sandbox.image)
          "kube-pull-secret" (join "," .Values.imagePullSecrets)
          "kube-storage-class" $sandbox.storageClass
          "kube-storage-size" $sandbox.storageSize
          "kube-snapshot-class" $sandbox.snapshotClass
          "kube-runtime-class" $sandbox.runtimeClass
          "kube-config-map" $sandbox.configMap
          "kube-secret" $sandbox.secret
          "kube-transport" $sandbox.transport
          "kube-machines" $sandbox.machines
          "kube-warm-pool" $sandbox.warmPool
          "metrics-listen" (ternary ":9090" "" $metrics)
          "proxy-protocol-on" (ternary "" "ssh" (empty .Values.service.proxyProtocolFrom))
          "proxy-protocol-from" (join "," .Values.service.proxyProtocolFrom)
          "kube-accept-unconfined" $sandbox.acceptUnconfined
        }}
        {{- if $value }}
        - {{ printf "--%s=%v" $flag $value | quote }}
        {{- end }}
        {{- end }}
        {{- range $name, $url := .Values.repos }}
        - {{ printf "--repo=%s=%s" $name $url | quote }}
        {{- end }}
        {{- range .Values.extraArgs }}
        - {{ quote . }}
        {{- end }}
      # As variables, these also reach the commands that an operator runs in the pod.
      env:
        - {name: POSTERN_DATA, value: /var/lib/postern/data}
        {{- if $replicated }}
        - {name: POSTERN_KEYS, value: /etc/postern-keys}
        - {{ include "postern.storeVariable" . }}
        {{- end }}
        {{- if $archives }}
        - {name: POSTERN_SNAPSHOT_DIR, value: /var/lib/postern-snapshots/archives}
        {{- end }}
        {{- with .Values.extraEnv }}{{ toYaml . | nindent 8 }}{{ end }}
      envFrom: {{- toYaml .Values.extraEnvFrom | nindent 8 }}
      ports:
        - {name: ssh, containerPort: 2222}
        - {name: http, containerPort: 8080}
        {{- if $metrics }}
        - {name: metrics, containerPort: 9090}
        {{- end }}
      startupProbe:
        httpGet: {path: /healthz, port: http}
        periodSeconds: 1
        failureThreshold: 180
      # /healthz does not depend on the API server, because a restart would not fix an outage of that.
      livenessProbe:
        httpGet: {path: /healthz, port: http}
        timeoutSeconds: 5
      readinessProbe:
        httpGet: {path: /readyz, port: http}
        periodSeconds: 5
        timeoutSeconds: 5
      resources: {{- toYaml .Values.resources | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      securityContext: {{ include "postern.containerSecurity" . }}
      volumeMounts:
        - {name: data, mountPath: /var/lib/postern}
        - {name: config, mountPath: /etc/postern, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if $replicated }}
        - {name: keys, mountPath: /etc/postern-keys, readOnly: true}
        {{- end }}
        {{- if $archives }}
        - {name: snapshots, mountPath: /var/lib/postern-snapshots}
        {{- end }}
        {{- with .Values.extraVolumeMounts }}{{ toYaml . | nindent 8 }}{{ end }}
  volumes:
    - name: config
      configMap:
        name: {{ include "postern.name" . }}
    - {name: tmp, emptyDir: {}}
    {{- if $replicated }}
    - {name: data, emptyDir: {}}
    - name: keys
      secret:
        secretName: {{ include "postern.keysSecret" . | quote }}
        defaultMode: 0440
    {{- end }}
    {{- if $archives }}
    - {name: snapshots, persistentVolumeClaim: {claimName: {{ quote .Values.postgres.snapshotClaim }}}}
    {{- end }}
    {{- with .Values.extraVolumes }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}

{{- define "postern.podSettings" -}}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
nodeSelector: {{- toYaml .Values.nodeSelector | nindent 2 }}
affinity: {{- toYaml .Values.affinity | nindent 2 }}
tolerations: {{- toYaml .Values.tolerations | nindent 2 }}
{{- end }}

{{- define "postern.containerSecurity" -}}
{allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
{{- end }}

{{- define "postern.storeVariable" -}}
{name: POSTERN_STORE, valueFrom: {secretKeyRef: {name: {{ quote .Values.postgres.urlSecret }}, key: {{ quote .Values.postgres.urlKey }}}}}
{{- end }}

{{- define "postern.keysSecret" -}}
{{ .Values.postgres.keysSecret | default (print (include "postern.name" .) "-keys") }}
{{- end }}
