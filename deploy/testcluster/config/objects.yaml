apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: standard
  annotations:
    storageclass.kubernetes.io/is-default-class: "true"
provisioner: postern.test/host-path
volumeBindingMode: WaitForFirstConsumer
reclaimPolicy: Delete
---
# No DNS server runs. Without its address, the kubelet would add a warning to every
# pod's events. Without a Service, lookups would time out rather than fail at once.
apiVersion: v1
kind: Service
metadata:
  name: kube-dns
  namespace: kube-system
spec:
  clusterIP: "@dns_service_ip@"
  ports:
    - {name: udp, port: 53, protocol: UDP}
    - {name: tcp, port: 53, protocol: TCP}
