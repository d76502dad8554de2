//go:build linux

package etc

import (
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// ContainerLeases has the addresses that CNI has given out. They must not outlast a sleep, or their containers cannot start again.
const ContainerLeases = "/run/cni"

const runtimePath = "/etc/containers/postern-" // and the name of a runtime

// A machine has no systemd, no journal, no keyring and no cgroups to hand out. Its proxy is on a loopback that containers do not share.
const containersConf = `[containers]
cgroups = "disabled"
http_proxy = false
keyring = false
log_driver = "k8s-file"

[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
runtime = "crun"
runtime_supports_nocgroup = ["crun", "runc"]

[engine.runtimes]
crun = ["` + runtimePath + `crun"]
runc = ["` + runtimePath + `runc"]
`

// runtimeScript teaches runc to do without cgroups, and lets it stand in for a missing crun.
var runtimeScript = fmt.Sprintf(`#!/bin/sh
# Runs the runtime that this file is named after, or else runc, for containers.conf.
PATH=$PATH:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
crun=$(command -v crun) before=
case $0 in *runc) crun= ;; esac
for argument; do
	shift
	# A build gets the proxy variables whatever http_proxy says. A container needs none, and cannot reach that address.
	[ "$before" != --bundle ] || sed -i 's|=http://127.0.0.1:%d"|="|g' "$argument/config.json"
	# runc lacks this option.
	if [ -n "$crun" ] || { [ "$argument" != --cgroup-manager ] && [ "$before" != --cgroup-manager ]; }; then
		set -- "$@" "$argument"
	fi
	before=$argument
done
[ -z "$crun" ] || exec "$crun" "$@"
exec runc --rootless=true "$@"
`, protocol.ProxyPort)

// Without this, an older podman copies every layer for a user who is not root.
const storageConf = `[storage]
driver = "overlay"
runroot = "/run/containers/storage"
graphroot = "/var/lib/containers/storage"
`

// forContainers returns the settings with which podman and buildah need no flags, less those that the image has itself.
func forContainers(image Image) []File {
	files := []File{
		{Path: "/etc/containers/containers.conf", Text: containersConf},
		{Path: "/etc/containers/storage.conf", Text: storageConf},
		{Path: runtimePath + "crun", Text: runtimeScript, Mode: 0o755},
		{Path: runtimePath + "runc", Text: runtimeScript, Mode: 0o755},
		{Path: "/var/lib/cni/networks", Text: ContainerLeases, Mode: fs.ModeSymlink},
	}
	return slices.DeleteFunc(files, func(file File) bool {
		own, err := image.Open(file.Path, unix.O_PATH)
		return err == nil && own.Close() == nil
	})
}
