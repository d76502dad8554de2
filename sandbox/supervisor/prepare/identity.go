//go:build linux

package prepare

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/checkout"
)

var escapeValue = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// setIdentity gives git the value, which may be empty, for user.name or user.email. It replaces a former
// value, and leaves any other, which is the user's own.
func setIdentity(home, field, value string, former []string) error {
	if value == "" && len(former) == 0 {
		return nil
	}
	key, first, second := "user."+field, filepath.Join(home, ".gitconfig"), filepath.Join(checkout.UserFolder(), "config")
	config := func(file string, args ...string) (string, error) {
		out, err := checkout.Outside(protocol.CheckoutDir, append([]string{"config", "--file", file}, args...)...).Output()
		return strings.TrimSuffix(string(out), "\n"), err
	}
	for _, file := range []string{first, second} { // in git's order of precedence
		current, unset := config(file, "--includes", key)
		if unset != nil {
			continue
		}
		direct, _ := config(file, key)
		var err error
		switch {
		case current == value || current != direct || !slices.Contains(former, current) || isLinked(home, file):
		case value == "":
			_, err = config(file, "--unset-all", key)
		default:
			_, err = config(file, "--replace-all", "--", key, value)
		}
		return err
	}
	if value == "" {
		return nil
	}
	file := first
	// Writing through a link would leave a change in the dotfiles' checkout.
	if isLinked(home, first) && !isLinked(home, second) {
		file = second
	}
	// At the top, so that all of the user's own wins, such as an includeIf for this repo.
	text, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	text = fmt.Appendf(nil, "[user]\n\t%s = \"%s\"\n%s", field, escapeValue.Replace(value), strings.TrimPrefix(string(text), "\ufeff"))
	return replace(file, text)
}

// isLinked reports whether path is a symbolic link, or lies behind one in home.
func isLinked(home, path string) bool {
	for ; len(path) > len(home); path = filepath.Dir(path) {
		if _, err := os.Readlink(path); err == nil {
			return true
		}
	}
	return false
}

// replace writes a file as git does, under its lock, so that a full disk loses nothing of it.
func replace(path string, text []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	lock, err := os.OpenFile(path+".lock", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = lock.Write(text)
	if err := errors.Join(err, lock.Close()); err != nil {
		return errors.Join(err, os.Remove(lock.Name()))
	}
	return os.Rename(lock.Name(), path)
}
