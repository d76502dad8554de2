//go:build linux

package local

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/private"
)

// tools is what a sandbox without an image sees of the host. /etc is named piece by piece,
// because it also holds keys, and tokens in files such as gitconfig, npmrc and profile.d.
var tools = strings.Fields(`
	/usr /bin /sbin /lib /lib32 /lib64 /libx32
	/etc/alternatives /etc/ld.so.cache /etc/ld.so.conf /etc/ld.so.conf.d
	/etc/ssl/certs /etc/ssl/cert.pem /etc/ssl/ca-bundle.pem /var/lib/ca-certificates /etc/ssl/openssl.cnf /etc/ca-certificates /etc/crypto-policies
	/etc/pki/ca-trust /etc/pki/tls/certs /etc/pki/tls/cert.pem /etc/pki/tls/openssl.cnf
	/etc/profile /etc/bash.bashrc /etc/bashrc /etc/bash_completion /etc/zsh /etc/skel /etc/shells /etc/inputrc /etc/terminfo
	/etc/os-release /etc/debian_version /etc/localtime /etc/timezone /etc/locale.alias
	/etc/protocols /etc/services /etc/mime.types /etc/magic /etc/manpath.config /etc/groff /etc/fonts
	/etc/vim /etc/nanorc /etc/emacs /etc/perl /etc/python3* /etc/java* /etc/maven/m2.conf /etc/maven/logging`)

// view is what a sandbox sees of the host.
type view struct {
	visible   []string
	mounts    []string // those of visible that the operator has named
	path      string
	private   []string // the gateway's own paths
	gitConfig string
}

// hostView is the operator's mounts, and the host's tools unless an image takes their place.
func hostView(config Config, withTools bool) (view, error) {
	v := view{private: append([]string{config.Dir}, config.Secret...)}
	own := private.Scan(v.private...)
	if withTools {
		for _, pattern := range tools {
			matches, _ := filepath.Glob(pattern)
			v.visible = append(v.visible, matches...)
		}
	}
	for _, mount := range config.Mounts {
		path, err := resolve(mount)
		if err != nil {
			return view{}, fmt.Errorf("--local-mount: %w", err)
		}
		if path == "/" || path == "/etc" || path == "/home" || within(path, "/proc", "/sys", "/dev", "/workspace") {
			return view{}, fmt.Errorf("--local-mount %s would hide one of the sandbox's own folders; name a folder of tools", mount)
		}
		if own.Has(path) {
			return view{}, fmt.Errorf("--local-mount %s would show the gateway's data, keys or snapshots to every user; move the tools to a folder outside those", mount)
		}
		if !within(path, v.visible...) {
			v.mounts = append(v.mounts, path)
		}
		v.show(path)
	}

	var path []string
	for _, dir := range append(filepath.SplitList(os.Getenv("PATH")), "/usr/local/bin", "/usr/bin", "/bin") {
		dir = filepath.Clean(dir)
		// /opt mixes tools with applications' data, so only a package on the PATH is shown.
		if parts := strings.Split(dir, "/"); withTools && len(parts) > 2 && within(dir, "/opt") {
			v.show("/opt/" + parts[2])
		}
		if within(dir, v.visible...) && !slices.Contains(path, dir) && !strings.Contains(dir, "'") {
			path = append(path, dir)
		}
	}
	v.path = strings.Join(path, ":")
	if withTools {
		v.gitConfig = hostGitConfig(v.path)
	}
	return v, nil
}

// hidden returns what to cover among the visible paths. It is asked for each sandbox, since links and mounts change.
func (v view) hidden() (hidden []string) {
	own := private.Scan(v.private...)
	for _, path := range own.Paths {
		if within(path, v.visible...) {
			hidden = append(hidden, path)
		}
	}
	for _, path := range v.visible {
		// A link stays a link in the sandbox, and leads nowhere there.
		if _, notLink := os.Readlink(path); notLink != nil && own.Has(path) {
			hidden = append(hidden, path)
		}
	}
	home, _ := os.UserHomeDir()
	for _, secret := range []string{home, "/usr/local/etc", "/usr/home"} {
		// A system account's home can be /bin or /usr/sbin, which are no secret.
		if path, err := resolve(secret); err == nil && within(path, v.visible...) && !strings.Contains(":"+v.path+":", ":"+path+":") {
			hidden = append(hidden, path)
		}
	}
	return hidden
}

func (v *view) show(path string) {
	if !within(path, v.visible...) {
		v.visible = append(v.visible, path)
	}
}

func resolve(path string) (string, error) {
	if path == "" {
		return "", os.ErrNotExist
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func within(path string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return strings.HasPrefix(path+"/", dir+"/") })
}
