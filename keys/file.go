package keys

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"
)

// LoadPrivate reads an OpenSSH private key, and makes an Ed25519 one if path does not exist.
func LoadPrivate(path string) (ssh.Signer, error) {
	signer, _, err := loadPrivate(path)
	return signer, err
}

func loadPrivate(path string) (signer ssh.Signer, private any, err error) {
	data, err := readOrCreate(path, func() ([]byte, error) {
		_, private, err := ed25519.GenerateKey(nil)
		if err != nil {
			return nil, err
		}
		block, err := ssh.MarshalPrivateKey(private, "postern")
		if err != nil {
			return nil, err
		}
		return pem.EncodeToMemory(block), nil
	})
	if err != nil {
		return nil, nil, err
	}
	if private, err = ssh.ParseRawPrivateKey(data); err == nil {
		signer, err = ssh.NewSignerFromKey(private)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s is not a usable private key (%w); restore it from a backup", path, err)
	}
	return signer, private, nil
}

func readOrCreate(path string, generate func() ([]byte, error)) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err == nil {
		// A Kubernetes fsGroup or a careless restore widens the mode. On a read-only mount this fails.
		_ = os.Chmod(path, 0o600)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return data, err
	}
	if data, err = generate(); err != nil {
		return nil, err
	}
	return data, WriteFile(path, func(out io.Writer) error { _, err := out.Write(data); return err })
}

// WriteFile leaves either what was there or the whole file, at mode 0600, whenever it is interrupted.
func WriteFile(path string, fill func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".new-"+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err = fill(temp); err == nil {
		err = temp.Sync()
	}
	if err := errors.Join(err, temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	return SyncFolder(filepath.Dir(path))
}

// SyncFolder returns once the names in a folder are on disk.
func SyncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
