# The Debian packages that the cluster needs.

# Each package is detected by a file or command, so that another package's copy of
# the same program (Docker's containerd, say) is left alone.
declare -A package_for=(
	[/usr/lib/cni/bridge]=containernetworking-plugins
	[containerd]=containerd
	[curl]=curl
	[ip]=iproute2
	[ipset]=ipset
	[iptables]=iptables
	[jq]=jq
	[mmdebstrap]=mmdebstrap
	[nft]=nftables
	[openssl]=openssl
	[pgrep]=procps
	[runc]=runc
)

missing_packages() {
	local program
	for program in "${!package_for[@]}"; do
		PATH=$PATH:/usr/sbin:/sbin command -v "$program" >/dev/null || echo "${package_for[$program]}"
	done
	# The busybox package has the same command, but it needs a C library.
	[[ $(dpkg-query -W -f '${db:Status-Status}' busybox-static 2>/dev/null) == installed ]] || echo busybox-static
}

install_packages() {
	local missing
	mapfile -t missing < <(missing_packages | sort)
	if ((EUID != 0)); then
		((${#missing[@]} == 0)) || say "these Debian packages are missing: ${missing[*]}"
		die "the kubelet and containerd need root; run this again as root"
	fi
	((${#missing[@]} > 0)) || return 0

	say "installing ${missing[*]}"
	# A source that cannot be reached may not be needed for these packages.
	apt-get -qq update >&2 || true
	DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 install --no-install-recommends \
		"${missing[@]}" </dev/null >&2 || die "could not install these Debian packages: ${missing[*]}"
}
