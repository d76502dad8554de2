# Starting, entering and removing the cluster in $state, as seen from the host.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

# claim_state marks the folder as a cluster's. Only a marked folder is ever removed.
claim_state() {
	mkdir -p "$state"
	[[ -z $(ls -A "$state") ]] || die "$state contains other files; set POSTERN_TESTCLUSTER to a new or empty folder"
	chmod 700 "$state"
	touch "$state/.testcluster"
}

# identity_of PID prints a value that differs for a later process with the same id.
identity_of() {
	local stat fields
	{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
	read -ra fields <<<"${stat##*) }"
	echo "$1 ${fields[19]} $(</proc/sys/kernel/random/boot_id)"
}

# unshare_pid prints the id of the unshare process that is the node's parent, if it runs.
unshare_pid() {
	[[ -s $state/unshare ]] || return 1
	local recorded
	recorded=$(<"$state/unshare")
	[[ $(identity_of "${recorded%% *}") == "$recorded" ]] && ! has_ended "${recorded%% *}" && echo "${recorded%% *}"
}

node_pid() {
	local parent
	parent=$(unshare_pid) && pgrep --parent "$parent"
}

is_up() { unshare_pid >/dev/null; }

is_ready_or_down() { [[ -e $state/ready ]] || ! is_up; }

create_state() {
	local folder name
	for folder in "$state" "$(realpath "$cache")" "$here"; do
		case $folder/ in
		/run/* | /var/lib/* | /var/log/*) die "the node has its own /run, /var/lib and /var/log, which would hide $folder; use another folder" ;;
		esac
	done
	mkdir "$state"/{bin,config,images,log,pid,pki,sbin,volumes}
	ln -s "$kubernetes/kubectl" "$state/bin/kubectl"
	ln -s "$helm/helm" "$state/bin/helm"
	ln -s "$here/bin/testcluster" "$state/bin/testcluster"
	for name in etcd kube-{apiserver,controller-manager,proxy,scheduler} kubelet; do
		ln -s "$kubernetes/$name" "$state/sbin/$name"
	done
	ln -s "${artifact[controllers]}" "$state/sbin/controllers"
	[[ -z ${runc:-} ]] || ln -s "$runc/runc" "${artifact[containerd]}"/* "$state/sbin/"
	for name in pause busybox workspace; do
		ln -s "${artifact[$name-image]}" "$state/images/$name.tar"
	done
}

start_cluster() {
	local began=$SECONDS log
	create_state
	create_cgroups
	# The node has its own session, so that Ctrl-C reaches only COMMAND.
	(
		join_cgroups
		cd /
		exec env -i PATH="$state/sbin:$state/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin" \
			HOME="$state" setsid unshare --net --mount --pid --uts --ipc --cgroup --fork --mount-proc --kill-child \
			"$here/lib/node" "$state"
	) </dev/null &>"$state/log/node.log" &
	disown
	identity_of $! >"$state/unshare" || true

	if ! wait_until 600 is_ready_or_down || ! is_up; then
		for log in "$state"/log/*.log; do
			[[ $log == */node.log ]] || tail --verbose --lines=15 "$log" | cut -c 1-400 >&2
		done
		tail --verbose --lines=30 "$state/log/node.log" >&2
		die "the cluster did not start; the end of each log is above"
	fi
	say "ready in $((SECONDS - began)) s; logs are in $state/log"
}

# exec_in_cluster COMMAND... replaces this shell. COMMAND shares the node's
# network, and its PID namespace so that nothing it leaves outlives the cluster.
# Files and cgroups stay the host's, and no part of /proc is hidden. Otherwise the
# kernel would not let an unprivileged user namespace mount a /proc.
exec_in_cluster() {
	local node
	node=$(node_pid) || die "the node has stopped; see $state/log/node.log"
	export PATH=$state/bin:$PATH
	export POSTERN_TESTCLUSTER=$state
	export KUBECONFIG=$state/kubeconfig
	export KUBECACHEDIR=$state/cache/kubectl
	export HELM_{CACHE,CONFIG,DATA}_HOME="$state/cache/helm"
	export POSTERN_TEST_IMAGE=$workspace_image
	export POSTERN_TEST_IMAGE_NO_GIT=$busybox_image
	export POSTERN_TEST_NODE_IP=$node_ip
	export POSTERN_TEST_LISTEN_IP=$node_ip
	# A proxy cannot be reached, and clients would send it the cluster's traffic.
	unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
	# bash starts background commands with INT and QUIT ignored. Only COMMAND
	# gets them back, so that nsenter stays to report how it ended.
	exec nsenter --target "$node" --net --pid unshare --mount-proc env --default-signal=INT,QUIT "$@"
}

# interrupt_command RUNNER gives COMMAND a moment to clean up after itself.
interrupt_command() {
	local command
	command=$(pgrep --parent "$1") || return 0
	# A terminal's Ctrl-C has reached it already; a signal to this script has not.
	wait_until 2 has_ended "$command" && return 0
	kill "$command" 2>/dev/null || true
	wait_until 10 has_ended "$command" || true
}

remove_cluster() {
	[[ -e $state/.testcluster ]] || return 0
	local pid
	if pid=$(unshare_pid); then
		# The kernel ends a whole PID namespace with its first process, and the
		# mounts, links and firewall rules are removed with the last one.
		kill -KILL "$(node_pid || echo "$pid")" 2>/dev/null || true
		wait_until 60 has_ended "$pid" || die "process $pid, the node's parent, has not ended; try again: POSTERN_TESTCLUSTER=$state $0 down"
	fi
	wait_until 30 remove_cgroups || die "the cgroups listed in $state/cgroups are still in use; try again: POSTERN_TESTCLUSTER=$state $0 down"
	rm -rf --one-file-system "$state"
}
