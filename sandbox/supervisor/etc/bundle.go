//go:build linux

package etc

import (
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// BundlePath has all that a sandbox trusts. The supervisor writes it.
	BundlePath = protocol.RunDir + "/ca-bundle.pem"
	// containerBundle is not a container's own bundle, since a mount there would make update-ca-certificates fail.
	containerBundle = "/run/postern-ca-bundle.pem"
)

// CompleteBundle returns the system's bundle if that has the certificates, and can be read under any filesystem_policy.
func (t Trust) CompleteBundle() string {
	for _, path := range Bundles {
		if target, _ := t.Tree.resolve(path); target != "" {
			readable := strings.HasPrefix(target, "/etc/ssl/") || strings.HasPrefix(target, "/etc/pki/")
			if bundle, _ := t.Tree.readUnless(target, t.inBundle); readable && t.inBundle(bundle) {
				return path
			}
			break
		}
	}
	return ""
}

func (t Trust) inBundle(data []byte) bool { return len(t.Certificates.MissingFromBundle(data)) == 0 }

// bundleProfile gives the variables back to a login shell that has lost them, as after `su -`.
func bundleProfile() (script string) {
	for _, name := range protocol.BundleVariables {
		script += fmt.Sprintf("export %s=\"${%[1]s:-%s}\"\n", name, BundlePath)
	}
	return script
}

// bundleForContainers has podman and buildah give each container the bundle and its variables, unless the image has such settings itself.
func bundleForContainers(image Image) []File {
	const mounts = "/etc/containers/mounts.conf"
	if own, _ := image.resolve(mounts); own != "" {
		return nil
	}
	// This list takes the place of podman's default one.
	env := []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"}
	for _, name := range protocol.BundleVariables {
		env = append(env, name+"="+containerBundle)
	}
	return []File{
		{Path: mounts, Text: BundlePath + ":" + containerBundle + "\n"},
		{Path: "/etc/containers/containers.conf.d/00-postern-gate.conf", Text: "[containers]\nenv = [\"" + strings.Join(env, `", "`) + "\"]\n"},
	}
}
