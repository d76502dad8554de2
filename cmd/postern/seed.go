package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
)

type firstAdmin struct {
	Identity control.IdentityFile
	keys     []keys.PublicKey
}

func (f *serveFlags) findAdmin(log *slog.Logger) (a firstAdmin, err error) {
	if a.Identity.User, err = target.User(cmp.Or(f.Admin, osUser())); err != nil {
		return a, fmt.Errorf("--admin: %w", err)
	}
	if f.AdminKeys == "" {
		a.keys, a.Identity.File, err = f.ownKeys(log, a.Identity.User)
	} else if a.keys, err = readKeys(f.AdminKeys); err != nil {
		err = fmt.Errorf("--admin-keys %w", err)
	}
	return a, err
}

// seed applies the flags that name the first admin and repos.
func (f *serveFlags) seed(ctx context.Context, ctl *control.Control, admin firstAdmin) (w welcome, err error) {
	if err := ctl.Users.SeedAdmin(admin.Identity.User, admin.keys); err != nil {
		return w, err
	}
	w.admin = admin.Identity

	for _, flag := range f.Repo {
		name, url, ok := strings.Cut(flag, "=")
		if !ok || strings.Contains(name, ":") {
			return w, errors.New("--repo takes NAME=URL or NAME=PATH, such as api=https://github.com/acme/api")
		}
		seeded, err := ctl.Repos.Seed(ctx, control.Repo{Name: name, URL: absolute(url)})
		if err != nil {
			return w, fmt.Errorf("--repo %s: %w", name, err)
		}
		w.repo = cmp.Or(w.repo, seeded.Name)
	}
	return w, nil
}

// absolute expands a relative path, and the ~ that a shell leaves alone after NAME=.
func absolute(url string) string {
	if rest, ok := strings.CutPrefix(url, "~/"); ok {
		home, _ := os.UserHomeDir()
		return filepath.Join(home, rest)
	}
	if path, err := filepath.Abs(url); err == nil && url != "" && !strings.Contains(url, ":") {
		return path
	}
	return url
}

// osUser turns a name such as CORP\jane or jane@corp.example into a valid user name.
func osUser() string {
	name := os.Getenv("USER")
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	if _, err := target.User(name); err != nil {
		return cmp.Or(plain.Label(name, 32), "admin")
	}
	return name
}

func readKeys(path string) ([]keys.PublicKey, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, keys.MaxFileSize+1))
	var found []keys.PublicKey
	if err == nil {
		found, err = keys.ParsePublic(data)
	}
	if err == nil && len(found) == 0 {
		err = errors.New("it contains no public key; give a .pub or authorized_keys file")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return found, nil
}

// defaultIdentities are the files that ssh tries without being told.
var defaultIdentities = []string{"id_ed25519", "id_ecdsa", "id_rsa", "id_ed25519_sk", "id_ecdsa_sk"}

// ownKeys returns the public keys in ~/.ssh whose private half is there too: any
// other could be a colleague's. Without one, it makes a key in the data folder.
func (f *serveFlags) ownKeys(log *slog.Logger, admin string) (found []keys.PublicKey, identity string, err error) {
	home, _ := os.UserHomeDir()
	dir := filepath.Join(home, ".ssh")
	entries, _ := os.ReadDir(dir)
	isDefault := false
	for _, entry := range entries {
		name, isPublic := strings.CutSuffix(entry.Name(), ".pub")
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil || !isPublic {
			continue
		}
		parsed, err := readKeys(filepath.Join(dir, entry.Name()))
		if err != nil {
			log.Warn("skipping a public key for "+admin, "error", err)
			continue
		}
		found = append(found, parsed...)
		identity = cmp.Or(identity, filepath.Join(dir, name))
		isDefault = isDefault || slices.Contains(defaultIdentities, name)
	}
	// ssh takes the home from the account, not from $HOME.
	if current, err := user.Current(); isDefault && err == nil && current.HomeDir == home {
		return found, "", nil
	} else if len(found) > 0 {
		return found, identity, nil
	}
	identity = filepath.Join(f.Data, "admin_key")
	made, err := keys.LoadPrivate(identity)
	if err != nil {
		return nil, "", err
	}
	return []keys.PublicKey{{PublicKey: made.PublicKey(), Comment: "made by postern"}}, identity, nil
}
