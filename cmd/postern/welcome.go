package main

import (
	"fmt"
	"io"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
)

// welcome is what the operator needs for a first login.
type welcome struct {
	admin control.IdentityFile
	repo  string
}

func (w welcome) print(out io.Writer, address string, hostKey ssh.PublicKey) {
	_, _ = fmt.Fprintf(out, "\nPostern is ready. Its host key is %s\n\n", ssh.FingerprintSHA256(hostKey))
	if w.repo != "" {
		login := target.Target{User: w.admin.User, Workspace: target.Workspace{Repo: w.repo}}
		_, _ = fmt.Fprintf(out, "Open your workspace:\n\n  ssh %s\n\n", control.Destination(login.String(), address, w.admin))
	}
	_, _ = fmt.Fprintf(out, "Add repos and users:\n\n  ssh %s help\n\n", control.Destination(w.admin.User, address, w.admin))
}
