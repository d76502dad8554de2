//go:build linux

package sshd_test

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/sftpd"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

// TestMain lets the test binary play the two programs that need a process of their own.
func TestMain(m *testing.M) {
	var err error
	switch os.Args[len(os.Args)-1] {
	case "serve-sftp":
		err = sftpd.Serve(os.Stdin, os.Stdout, os.Getenv("HOME"))
	case "serve-ssh":
		err = serveInheritedListener()
	default:
		goleak.VerifyTestMain(m)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// newServer lays out a scratch sandbox under root.
func newServer(root string) (*sshd.Server, sshd.Login, error) {
	login := sshd.Login{
		Account: sshd.Account{Name: "alice", Home: root + "/home", Shell: "/bin/bash"},
		Env: func() []string {
			// Under -race, each SFTP process would otherwise idle for a second before it exits.
			return []string{"PATH=/usr/local/bin:/usr/bin:/bin", "SHLVL=3", "LANG=C", "GORACE=atexit_sleep_ms=0"}
		},
		Client: "192.0.2.7:50000",
		Server: "[2001:db8::1]:2222",
	}
	self, err := os.Executable()
	if err != nil {
		return nil, login, err
	}
	server := &sshd.Server{Dir: root + "/start", SFTP: []string{self, "serve-sftp"}}
	for _, dir := range []string{server.Dir, login.Account.Home} {
		if err := os.Mkdir(dir, 0o700); err != nil {
			return nil, login, err
		}
	}
	server.Reaper, err = reaper.New(0)
	return server, login, err
}

func newKey(t *testing.T) (ed25519.PrivateKey, ssh.Signer) {
	t.Helper()
	_, key, err := ed25519.GenerateKey(nil)
	check(t, err)
	signer, err := ssh.NewSignerFromKey(key)
	check(t, err)
	return key, signer
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}
