//go:build linux

package sftpd

import (
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// maxLinks is the kernel's own bound on the symbolic links in one path.
const maxLinks = 40

// zedFolder is where Zed uploads its server with the sftp program, which puts the start directory
// before every relative path. It is the only name that leads home even so: with any other, a
// mount of the checkout would show home's dot files, and write to them.
const zedFolder = ".zed_server/"

// paths serves the requests that name a file by its path.
type paths struct {
	home  string
	start string // the working directory, as realpath gives it
}

// path reads a path field.
func (p paths) path(r *request) string { return p.locate(r.string()) }

// locate sends a relative path to home when its first name starts with a dot and exists only
// there. Sessions start in the checkout, but scp strips a leading "~/", and IDEs upload to
// ".vscode-server/…" in the belief that they start at home.
func (p paths) locate(path string) string {
	rest := path
	if inStart, ok := strings.CutPrefix(path, p.start+"/"); ok && strings.HasPrefix(inStart, zedFolder) {
		rest = inStart
	}
	for strings.HasPrefix(rest, "./") {
		rest = strings.TrimLeft(rest[1:], "/")
	}
	first, _, _ := strings.Cut(rest, "/")
	if p.home != "" && strings.HasPrefix(first, ".") && first != "." && first != ".." &&
		!exists(first) && exists(p.home+"/"+first) {
		return p.home + "/" + rest
	}
	return path
}

func exists(path string) bool {
	var st unix.Stat_t
	return unix.Lstat(path, &st) == nil
}

func (p paths) realpath(r *request) error {
	return p.onPath(r, func(path string) error { return replyCanonical(r, path) })
}

// expandPath is realpath with "~" and "~user", for scp.
func (p paths) expandPath(r *request) error {
	return p.onPath(r, func(path string) error {
		if rest, ok := strings.CutPrefix(path, "~"); ok {
			name, rest, _ := strings.Cut(rest, "/")
			home, ok := p.homeOf(name)
			if !ok {
				return statusNoSuchFile
			}
			path = home + "/" + rest
		}
		return replyCanonical(r, path)
	})
}

func (p paths) homeDirectory(r *request) error {
	name := r.string()
	if r.err != nil {
		return r.err
	}
	home, ok := p.homeOf(name)
	if !ok {
		return statusFailure
	}
	r.reply.name(home)
	return nil
}

// homeOf knows the login's own name from $USER, since an image's /etc/passwd may not list it.
func (p paths) homeOf(name string) (string, bool) {
	if name == "" || name == os.Getenv("USER") {
		return p.home, true
	}
	account, err := user.Lookup(name)
	if err != nil {
		return "", false
	}
	return account.HomeDir, true
}

func replyCanonical(r *request, path string) error {
	resolved, err := canonical(path)
	r.reply.name(resolved)
	return err
}

// canonical makes path absolute and free of links. The last name need not exist: scp -r and
// sftp's put -r ask for the real path of a directory before they create it.
func canonical(path string) (string, error) {
	if len(path) >= unix.PathMax {
		return "", unix.ENAMETOOLONG
	}
	resolved := "/"
	if !filepath.IsAbs(path) {
		var err error
		if resolved, err = unix.Getwd(); err != nil {
			return "", err
		}
	}
	for links := 0; path != ""; {
		name, rest, more := strings.Cut(path, "/")
		// resolved holds no links, so Join's textual handling of ".." is right.
		next := filepath.Join(resolved, name)
		target, err := readlink(next)
		switch {
		case err == nil:
			if links++; links > maxLinks {
				return "", unix.ELOOP
			}
			if filepath.IsAbs(target) {
				resolved = "/"
			}
			if path = target; more {
				path += "/" + rest
			}
		case errors.Is(err, unix.EINVAL), errors.Is(err, unix.ENOENT) && !more:
			resolved, path = next, rest
		default:
			return "", err
		}
	}
	return resolved, nil
}
