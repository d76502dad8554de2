# The cluster's fixed names and addresses, messages, and waiting.
# shellcheck disable=SC2034,SC2154 # The scripts that source this one use the names, and set state.

cache=${XDG_CACHE_HOME:-${HOME:-/root}/.cache}/postern-testcluster

# Each cluster has its own network namespaces, so all use the same addresses.
node_name=testcluster
node_ip=10.244.0.1
pod_cidr=10.244.0.0/24
service_cidr=10.96.0.0/16
api_service_ip=10.96.0.1
dns_service_ip=10.96.0.10
outside_ip=10.245.0.2

# No registry can have a name under .test. A tag other than "latest" keeps the
# kubelet from trying to pull.
workspace_image=postern.test/workspace:1
busybox_image=postern.test/busybox:1
pause_image=postern.test/pause:1

say() { printf 'cluster: %s\n' "$*" >&2; }

die() {
	say "$@"
	exit 1
}

# wait_until SECONDS COMMAND... fails if COMMAND has not succeeded by then.
wait_until() {
	local deadline=$((SECONDS + $1))
	shift
	until "$@"; do
		((SECONDS < deadline)) || return 1
		sleep 0.1
	done
}

# has_ended PID counts a zombie as ended, since its parent may be slow to reap it.
has_ended() {
	local stat
	{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 0
	[[ ${stat##*) } == Z* ]]
}

# api PATH prints the API server's answer, or fails. It is for polling, because
# it uses much less CPU time than kubectl.
api() {
	curl --disable --silent --fail --max-time 5 --noproxy '*' --cacert "$state/pki/ca.crt" \
		--cert "$state/pki/admin.crt" --key "$state/pki/admin.key" "https://$node_ip:6443$1"
}

api_has() { api "$1" >/dev/null; }
