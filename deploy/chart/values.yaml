# Required: the image that `make images` builds, such as registry.example.com/postern:1.
image: ""
imagePullPolicy: IfNotPresent
# Names of Secrets with registry credentials. They must be in the sandboxes' namespace too.
imagePullSecrets: []

admin:
  name: admin
  # Required: public keys, one on each line. Use --set-file admin.keys=FILE.
  keys: ""

# Repos to register, as NAME: URL. Admins can add more with `repo add`.
repos: {}
# What users type to reach the Service, as HOST or HOST:PORT. Messages show it, and sandboxes may not connect to it.
publicAddress: ""
idleTimeout: 30m
# The longest that work without a person keeps a workspace awake. Empty means 12h.
keepAwake: ""
# audit or enforce
egress: audit

sandbox:
  # Required: any image with a shell and git.
  image: ""
  # An existing namespace; the release's by default. The gateway may start and enter any pod in it.
  namespace: ""
  storageClass: ""
  storageSize: 2Gi
  # A VolumeSnapshotClass of that storage. Without one, snapshots are archives on the gateway's volume.
  snapshotClass: ""
  requests: {cpu: 100m, memory: 256Mi}
  limits: {cpu: 2, memory: 4Gi}
  runtimeClass: ""
  # sudo, a root file system that stays, and containers, in pods with hostUsers: false.
  # It needs Kubernetes 1.33, and the admission settings in docs/kubernetes.md.
  machines: false
  # Every sandbox can read this ConfigMap and this Secret, in /etc/postern/config and /etc/postern/secret.
  configMap: ""
  secret: ""
  # Merged over each sandbox's pod. Its container is named sandbox.
  podTemplate: {}
  # Pods with volumes to keep ready for new workspaces. Each reserves the same resources as a sandbox.
  warmPool: 0
  # auto, pod-ip or exec. With pod-ip, the gateway is not granted pods/exec.
  transport: auto
  # Do not check that NetworkPolicy is enforced. Where it is not, sandboxes can bypass the gate.
  acceptUnconfined: false

# The Service carries only SSH.
service:
  type: ClusterIP
  port: 22
  nodePort: null
  annotations: {}
  loadBalancerSourceRanges: []
  # Local keeps clients' addresses, which logs, limits and certificates use.
  externalTrafficPolicy: Local
  # Address ranges of load balancers that send the PROXY protocol.
  proxyProtocolFrom: []

http:
  # NetworkPolicy peers, such as an ingress controller that adds TLS, that may reach the plain HTTP port.
  # If set, a second, internal Service is created for that port. If empty, only the kubelet's probes reach it.
  from: []

metrics:
  # NetworkPolicy peers, such as Prometheus, that may scrape the pod's port named metrics. If empty, metrics are off.
  from: []

# The gateway's keys, records and snapshot archives. The claim outlives upgrades and `helm uninstall`; neither field can be changed later.
persistence:
  size: 20Gi
  storageClass: ""

# Several replicas on one PostgreSQL, in place of one gateway with a volume. docs/replicas.md has the steps.
postgres:
  # Set this to enable replicas: an existing Secret with the database's postgres:// URL, and the key of the URL in that Secret.
  urlSecret: ""
  urlKey: url
  # An existing Secret with host_key and master_key; by default the gateway's name followed by -keys.
  keysSecret: ""
  replicas: 2
  # An existing ReadWriteMany claim for snapshot archives. Without it, snapshots need sandbox.snapshotClass.
  snapshotClaim: ""
  # For one upgrade: move this release's single gateway into the database, and make the keys' Secret.
  migrate: false

# Any further flag of `postern serve`, and variables and files for it.
extraArgs: []
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []

resources:
  requests: {cpu: 100m, memory: 128Mi}
  limits: {memory: 1Gi}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
