# The images, assembled from Debian's packages since none can be pulled.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

workspace_packages=bash,ca-certificates,coreutils,curl,git,nodejs,openssh-client,procps,python3,rsync,sudo

# pack_image FILE NAME FOLDER CONFIG writes FOLDER/layer.tar as an image in the
# format of "docker save", and removes FOLDER.
pack_image() {
	local file=$1 name=$2 folder=$3 config=$4
	jq -n --arg architecture "$(go env GOHOSTARCH)" --arg layer "sha256:$(digest <"$folder/layer.tar")" \
		--argjson config "$config" '{
			architecture: $architecture,
			os: "linux",
			config: ($config + {Env: ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"]}),
			rootfs: {type: "layers", diff_ids: [$layer]}
		}' >"$folder/config.json"
	jq -n --arg name "$name" '[{Config: "config.json", RepoTags: [$name], Layers: ["layer.tar"]}]' >"$folder/manifest.json"
	tar -C "$folder" -cf "$file" manifest.json config.json layer.tar
	rm -rf --one-file-system "$folder"
}

# debian_sources prints this machine's own sources of Debian, without third parties'.
debian_sources() {
	# shellcheck disable=SC2016 # apt expands these.
	apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
		'Origin: Debian' 'Identifier: Packages' 'Component: main' | sort -u
}

debian_release() { sed -n 's/^VERSION_CODENAME=//p' /etc/os-release; }

build_workspace_image() {
	local folder=$1.d
	mkdir -p "$folder"
	[[ -n $(debian_sources) ]] || apt-get -qq update || true
	debian_sources >"$folder/sources.list"
	[[ -s $folder/sources.list ]] || die "apt knows no source of Debian's packages; add one and run: apt-get update"
	# mmdebstrap ignores the machine's settings for reaching those sources.
	apt-config dump | sed -En '/^Acquire::(Check-|Retries|https?::)/p' >"$folder/apt.conf"

	# The mount namespace keeps an interrupted build from leaving mounts behind.
	# shellcheck disable=SC2016 # mmdebstrap gives its hooks the root as $1.
	unshare --mount mmdebstrap --quiet --mode=root --variant=essential --format=tar \
		--include="$workspace_packages" --aptopt="$folder/apt.conf" \
		--dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/info/*' \
		--dpkgopt='path-exclude=/usr/share/locale/*' --dpkgopt='path-exclude=/usr/share/man/*' \
		--dpkgopt=force-unsafe-io --customize-hook='rm -f "$1/etc/hostname" "$1/etc/resolv.conf"' \
		"$(debian_release)" "$folder/layer.tar" "$folder/sources.list"
	pack_image "$1" "$workspace_image" "$folder" '{"Cmd": ["/bin/bash"]}'
}

busybox_layer() (
	umask 022
	local root=$1/root applet
	rm -rf "$root"
	mkdir -p "$root"/{bin,etc,root,tmp}
	chmod 1777 "$root/tmp"
	cp /bin/busybox "$root/bin/"
	for applet in $(/bin/busybox --list); do
		[[ $applet == busybox ]] || ln -s busybox "$root/bin/$applet"
	done
	echo 'root:x:0:0:root:/root:/bin/sh' >"$root/etc/passwd"
	echo 'root:x:0:' >"$root/etc/group"
	tar -C "$root" --sort=name --mtime=@0 -cf "$1/layer.tar" .
)

build_busybox_image() {
	busybox_layer "$1.d"
	pack_image "$1" "$busybox_image" "$1.d" '{"Cmd": ["/bin/sh"]}'
}

build_pause_image() {
	busybox_layer "$1.d"
	# A shell in wait reaps orphans, which a pod with one PID namespace needs.
	pack_image "$1" "$pause_image" "$1.d" '{"User": "65535:65535", "Entrypoint": ["/bin/sh", "-c", "sleep 2147483647 & wait"]}'
}

build_images() {
	local key
	key=$({ cat "$here/lib/images.sh" /bin/busybox && debian_release &&
		echo "$workspace_image $busybox_image $pause_image"; } | digest)
	cached workspace-image "$key" build_workspace_image
	cached busybox-image "$key" build_busybox_image
	cached pause-image "$key" build_pause_image
}
