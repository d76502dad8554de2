//go:build linux

// Package etc is what a sandbox has in /etc in place of its image's files: its identity, its accounts, its resolver and its trust stores.
package etc

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/network"
)

// File is a file, a link or a folder of the sandbox's.
type File struct {
	Path, Text string
	Mode       fs.FileMode // zero means 0644; with fs.ModeSymlink, Text is the destination
	Group      int
	Like       fs.FileInfo // if set, the file that it stands in for, whose owner and permissions it takes
}

// Write makes the file below dir. It follows no link out of dir, since an image has a say in some paths.
func (f File) Write(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	name := strings.TrimPrefix(f.Path, "/")
	switch err = root.MkdirAll(filepath.Dir(name), 0o755); {
	case err != nil:
	case f.Mode&fs.ModeSymlink != 0:
		return root.Symlink(f.Text, name)
	case f.Mode.IsDir():
		err = root.MkdirAll(name, 0o755)
	default:
		var file *os.File
		if file, err = root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, cmp.Or(f.Mode, 0o644)); err == nil {
			_, err = file.WriteString(f.Text)
			err = errors.Join(err, file.Close())
		}
	}
	if err != nil || f.Like == nil {
		return err
	}
	mode, owner := f.Like.Mode().Perm(), f.Like.Sys().(*syscall.Stat_t)
	if f.Mode.IsDir() {
		mode = f.Like.Mode()
	}
	_ = root.Lchown(name, int(owner.Uid), int(owner.Gid)) // a jail has no ids but the user's
	return root.Chmod(name, mode)
}

// ForJail returns the files of a sandbox that has no root.
func ForJail(config jailproto.Config, image Image) ([]File, error) {
	passwd, passwdErr := image.readAccounts("/etc/passwd", "nobody:x:65534:65534::/nonexistent:/usr/sbin/nologin\n")
	group, groupErr := image.readAccounts("/etc/group", "nogroup:x:65534:\n")
	// Debian's /etc/profile overwrites PATH, and reads this folder afterwards. The image's own scripts
	// come later, and may add to it. As in a pod, a session can name another value in POSTERN_PATH.
	path := strings.ReplaceAll(config.Path+":"+filepath.Dir(protocol.SupervisorPath), "'", `'\''`)
	files := []File{
		{Path: "/etc/passwd", Text: withEntry(passwd, passwdEntry(config.User, config.Shell))},
		{Path: "/etc/group", Text: withEntry(group, groupEntry(config.User))},
		{Path: "/etc/hostname", Text: config.Hostname + "\n"},
		{Path: "/etc/hosts", Text: "127.0.0.1 localhost " + config.Hostname + "\n::1 localhost\n" + protocol.InferenceIP + " " + protocol.InferenceHost + "\n"},
		{Path: "/etc/resolv.conf", Text: network.ResolvConf},
		{Path: "/etc/nsswitch.conf", Text: "passwd: files\ngroup: files\nshadow: files\nhosts: files dns\n"},
		{Path: "/etc/mtab", Text: "/proc/self/mounts", Mode: fs.ModeSymlink},
		{Path: "/etc/profile.d/00-00-postern.sh", Text: "PATH='" + path + "'\n" + `export PATH="${POSTERN_PATH:-$PATH}"` + "\n" + bundleProfile()},
	}
	if config.GitConfig != "" {
		files = append(files, File{Path: "/etc/gitconfig", Text: config.GitConfig})
	}
	return files, errors.Join(passwdErr, groupErr)
}

// ForMachine returns the files of a sandbox whose user has root.
func ForMachine(config jailproto.Config, image Image) ([]File, error) {
	files, err := ForJail(config, image)
	if err != nil {
		return nil, err
	}
	if config.User == "root" { // to sudo and dpkg that name must mean uid 0, so the user's entry goes last
		for i := range files[:2] {
			own, others, _ := strings.Cut(files[i].Text, "\n")
			files[i].Text = others + own + "\n"
		}
	}
	// No account has a password, whatever the image says.
	var shadow strings.Builder
	for _, account := range parse(files[0].Text) {
		shadow.WriteString(shadowEntry(account[0]))
	}
	first := (config.Machine.IDs.Count + 1) / 2 // the upper half is for the user's own containers
	subordinate := fmt.Sprintf("%d:%d:%d\n", jailproto.UID, first, config.Machine.IDs.Count-first)
	files = slices.Concat(files, TrustFor(config, image).Files(), bundleForContainers(image), forContainers(image))
	return append(files,
		File{Path: "/etc/shadow", Text: shadow.String(), Mode: 0o640, Group: Accounts{groups: parse(files[1].Text)}.GID("shadow")},
		File{Path: "/etc/subuid", Text: subordinate}, File{Path: "/etc/subgid", Text: subordinate},
		File{Path: "/etc/sudoers.d/postern", Text: sudoers, Mode: 0o440},
		File{Path: "/etc/pam.d/chsh", Text: "auth sufficient pam_permit.so\naccount sufficient pam_permit.so\n"},
	), nil
}

// sudoers names the user by number, so that it holds in a snapshot that someone else restores. sudo looks a user named root up by name.
var sudoers = fmt.Sprintf("#%d, root ALL=(ALL:ALL) NOPASSWD: ALL\nDefaults !fqdn\nDefaults env_keep += %q\n", jailproto.UID, strings.Join(protocol.BundleVariables, " "))
