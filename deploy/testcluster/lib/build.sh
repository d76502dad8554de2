# The cache, and the programs in it.
# shellcheck disable=SC2034,SC2154 # Variables are shared with the other files that "cluster" sources.

digest() { sha256sum | cut -d ' ' -f 1; }

# cached NAME KEY BUILDER sets artifact[NAME] to a file in the cache, and first
# runs "BUILDER FILE" if there is no file for that NAME and KEY.
declare -A artifact
cached() {
	local name=$1 builder=$3 file=$cache/artifacts/$1-${2:0:16}
	artifact[$name]=$file
	if [[ ! -e $file ]]; then
		mkdir -p "$cache/artifacts"
		(
			flock -w 3600 9 || die "another build of $name has held $cache/$name.lock for an hour"
			[[ ! -e $file ]] || exit 0
			say "building $name"
			local began=$SECONDS
			rm -rf --one-file-system "$file.part"
			"$builder" "$file.part" </dev/null >&2 9>&-
			mv "$file.part" "$file"
			say "built $name in $((SECONDS - began)) s"
			# Each use updates a file's time, so these belong to old checkouts.
			find "$cache/artifacts" -maxdepth 1 -type f -name "$name-*" -mtime +14 -delete
		) 9>"$cache/$name.lock"
	fi
	touch "$file"
}

install_programs() {
	kubernetes=$("$here/../../.ci/conda" kubernetes)
	helm=$("$here/../../.ci/conda" helm)
}

# With the main module's versions and flags, most of this is in Go's build cache.
build_controllers() { GOWORK=off go -C "$here" build -buildvcs=false -ldflags '-s -w' -o "$1" ./cmd/controllers; }

# Pods with hostUsers: false need containerd 2 and runc 1.2. Debian's are older, and conda-forge has only runc.
containerd_module=github.com/containerd/containerd/v2 containerd_version=v2.4.2
build_containerd() {
	GOBIN=$1 CGO_ENABLED=0 go install -trimpath -ldflags '-s -w' -tags no_btrfs,no_devmapper,no_zfs,no_aufs,no_tracing,no_dynamic_plugins \
		"$containerd_module"/cmd/containerd{,-shim-runc-v2}@"$containerd_version"
}

build_programs() {
	command -v go >/dev/null || die "go is not on PATH; install Go, which builds the cluster's controllers"
	cached controllers "$({ go version && cat "$here"/go.{mod,sum} "$here"/cmd/controllers/*.go; } | digest)" build_controllers
	if [[ -n ${POSTERN_TESTCLUSTER_USERNS:-} ]]; then
		runc=$("$here/../../.ci/conda" runc)
		cached containerd "$containerd_version" build_containerd
	fi
}
