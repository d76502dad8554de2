# The node's network. No link leads to the host and there is no default route,
# so a packet for anywhere else fails at once.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

create_pod_network() {
	ip link set lo up
	# By default a bridge takes its MAC address from its ports, which change.
	ip link add cni0 address 02:00:00:00:00:01 type bridge
	ip address add "$node_ip/${pod_cidr#*/}" dev cni0
	ip link set cni0 up
	# A connection needs a route before kube-proxy's rules get to rewrite it.
	ip route add "$service_cidr" dev cni0
	# Services and policies must see what pods send each other over the bridge.
	# Refusals are ICMP errors, which would become timeouts if rate-limited.
	sysctl -q net.ipv4.ip_forward=1 net.bridge.bridge-nf-call-iptables=1 net.ipv4.icmp_ratemask=0
}

# The outside is like a laptop that runs kind: it reaches the node's address and no pod,
# and pods reach it through masquerading.
create_outside_network() {
	ip netns add outside
	ip link add outside type veth peer name eth0 netns outside
	ip address add "$node_ip" peer "$outside_ip" dev outside
	ip link set outside up
	ip -netns outside -batch - <<-EOF
		link set lo up
		address add $outside_ip peer $node_ip dev eth0
		link set eth0 up
	EOF
	nft -f - <<-EOF
		add table ip outside
		add chain ip outside postrouting { type nat hook postrouting priority srcnat; }
		add rule ip outside postrouting oifname "outside" ip saddr $pod_cidr masquerade
	EOF
}
