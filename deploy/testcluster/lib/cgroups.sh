# The cluster's cgroups: one in each hierarchy, below the caller's own, so that
# the caller's limits still apply. The node sees them as the root, which keeps
# its "kubepods" apart from another cluster's. $state/cgroups lists them as
# "CONTROLLERS FOLDER" lines.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

# hierarchy_of CONTROLLERS prints where a v1 hierarchy is mounted.
hierarchy_of() { findmnt --noheadings --first-only --types cgroup --options "$1" --output TARGET; }

create_cgroups() {
	hierarchy_of memory >/dev/null ||
		die "this machine has no cgroup v1 memory hierarchy; the test cluster does not support cgroup v2"
	local name controllers own mount file
	name=postern-testcluster-$(digest <<<"$state" | cut -c 1-12)
	while IFS=: read -r _ controllers own; do
		[[ -n $controllers ]] || continue
		mount=$(hierarchy_of "$controllers") || continue
		own=$mount${own%/}
		echo "$controllers $own/$name" >>"$state/cgroups"
		mkdir -p "$own/$name"
		# A new cpuset has no processors or memory, and accepts no process.
		if [[ ,$controllers, == *,cpuset,* ]]; then
			for file in cpuset.cpus cpuset.mems; do
				cat "$own/$file" >"$own/$name/$file"
			done
		fi
		# By default a whole cgroup has the CPU weight of one process, 1024.
		# Every test waits for the node, which has about ten servers and all the pods.
		[[ ,$controllers, != *,cpu,* ]] || echo 10240 >"$own/$name/cpu.shares"
	done </proc/self/cgroup
}

join_cgroups() {
	local folder
	while read -r _ folder; do
		echo 0 >"$folder/cgroup.procs"
	done <"$state/cgroups"
}

# mount_cgroups is for the node, inside its mount and cgroup namespaces.
mount_cgroups() {
	local controllers folder options
	mount -t tmpfs -o mode=755 cgroups /sys/fs/cgroup
	while read -r controllers _; do
		folder=/sys/fs/cgroup/${controllers#name=}
		options=$controllers
		[[ $controllers != name=* ]] || options=none,$controllers
		mkdir "$folder"
		mount -t cgroup -o "$options" cgroup "$folder"
	done <"$state/cgroups"
}

# remove_cgroups fails while a process is still leaving one of them.
remove_cgroups() {
	[[ -e $state/cgroups ]] || return 0
	local folder
	while read -r _ folder; do
		[[ ! -d $folder ]] || find "$folder" -depth -type d -delete 2>/dev/null || return 1
	done <"$state/cgroups"
}
