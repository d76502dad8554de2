apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: "@node_ip@"
healthzPort: 0
tlsCertFile: "@state@/pki/server.crt"
tlsPrivateKeyFile: "@state@/pki/server.key"
authentication:
  x509:
    clientCAFile: "@state@/pki/ca.crt"

containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
# The default of -999 would have the kernel kill the host's processes first.
oomScoreAdj: 0
# The default is a folder of the host's.
volumePluginDir: /var/lib/kubelet/flex

resolvConf: ""
clusterDNS: ["@dns_service_ip@"]
clusterDomain: cluster.local
hairpinMode: hairpin-veth
# "testcluster network-policy off" empties the filter table.
makeIPTablesUtilChains: false

# The disk is the host's and may be nearly full. A removed image could not be
# pulled again.
imageGCHighThresholdPercent: 100
evictionHard:
  memory.available: 50Mi
  nodefs.available: 50Mi
  imagefs.available: 50Mi
