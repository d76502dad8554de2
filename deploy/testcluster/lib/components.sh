# How each server is run. Every function here replaces the shell that calls it.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

run_etcd() {
	# Unix sockets keep etcd's usual ports free for tests. etcd requires a port in their names.
	# /run is in memory, so that no write waits for the disk.
	cd /run || exit
	exec etcd --data-dir=/run/etcd-data --logger=zap --log-level=warn \
		--listen-client-urls=unix://etcd:0 --advertise-client-urls=unix://etcd:0 \
		--listen-peer-urls=unix://etcd-peer:0 --initial-advertise-peer-urls=unix://etcd-peer:0 \
		--initial-cluster=default=unix://etcd-peer:0
}

run_kube-apiserver() {
	local pki=$state/pki
	# WatchList needs a newer etcd. With it on, a watch without a resource version gets no events.
	exec kube-apiserver --etcd-servers=unix:///run/etcd:0 --feature-gates=WatchList=false \
		--bind-address="$node_ip" --advertise-address="$node_ip" --service-cluster-ip-range="$service_cidr" \
		--tls-cert-file="$pki/server.crt" --tls-private-key-file="$pki/server.key" --client-ca-file="$pki/ca.crt" \
		--authorization-mode=RBAC --allow-privileged \
		--service-account-issuer=https://kubernetes.default.svc \
		--service-account-key-file="$pki/service-accounts.key" \
		--service-account-signing-key-file="$pki/service-accounts.key" \
		--kubelet-certificate-authority="$pki/ca.crt" --kubelet-preferred-address-types=InternalIP \
		--kubelet-client-certificate="$pki/admin.crt" --kubelet-client-key="$pki/admin.key"
}

# Without leader election, these two also survive a restart of the API server.
run_kube-controller-manager() {
	exec kube-controller-manager --kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0 \
		--kube-api-qps=200 --kube-api-burst=400 --flex-volume-plugin-dir=/var/lib/kubelet/flex \
		--root-ca-file="$state/pki/ca.crt" --service-account-private-key-file="$state/pki/service-accounts.key"
}

run_kube-scheduler() { exec kube-scheduler --kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0; }

run_containerd() { exec containerd --config="$state/config/containerd.toml"; }

run_kubelet() {
	# The kubelet would set these for the whole machine. It gets plain files
	# instead, in a mount namespace that still shares its volumes with containerd.
	# shellcheck disable=SC2016 # The inner shell expands them.
	exec unshare --mount --propagation unchanged bash -ec '
		for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_max{keys,bytes}}; do
			copy=$(mktemp -p /run)
			cat "/proc/sys/$setting" >"$copy"
			mount --bind "$copy" "/proc/sys/$setting"
		done
		exec kubelet "$@"' kubelet \
		--kubeconfig="$KUBECONFIG" --config="$state/config/kubelet.yaml" --node-ip="$node_ip"
}

run_kube-proxy() {
	# kube-router rewrites iptables' whole filter table, so Services use nftables.
	# The node must not set the conntrack table's size or the OOM score, which are the host's.
	exec kube-proxy --kubeconfig="$KUBECONFIG" --proxy-mode=nftables --cluster-cidr="$pod_cidr" \
		--nodeport-addresses=primary --conntrack-max-per-core=0 --oom-score-adj=0
}

run_network-policy() { exec controllers network-policy "$service_cidr"; }

run_provisioner() { exec controllers provisioner "$state/volumes"; }
