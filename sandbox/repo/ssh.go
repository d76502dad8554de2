package repo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// ErrNoAgent is what an Agent returns when the client forwards none.
var ErrNoAgent = fault.New(fault.Denied, "this repo is reached over SSH, which needs your agent. Load your key with ssh-add, and log in once with ssh -A")

func (l *Lister) overSSH(ctx context.Context, remote Remote, openAgent Agent) (Branches, error) {
	if openAgent == nil {
		return Branches{}, ErrNoAgent
	}
	forwarded, err := openAgent(ctx)
	if err != nil {
		return Branches{}, err
	}
	conn, err := l.Dial(ctx, remote, remote.Address())
	if err != nil {
		return Branches{}, errors.Join(err, forwarded.Close())
	}
	// The caller cancels ctx when it has the answer.
	context.AfterFunc(ctx, func() { _, _ = conn.Close(), forwarded.Close() })

	config := &ssh.ClientConfig{
		User: remote.User,
		Auth: []ssh.AuthMethod{ssh.PublicKeysCallback(agent.NewClient(forwarded).Signers)},
	}
	if err := l.checkHostKey(config, remote); err != nil {
		return Branches{}, err
	}
	transport, channels, requests, err := ssh.NewClientConn(conn, remote.Address(), config)
	if err != nil && strings.Contains(err.Error(), "unable to authenticate") { // x/crypto has no type for it
		return Branches{}, fault.Wrap(err, fault.Denied, "%s accepted none of the keys in your agent. Check them with ssh-add -l", remote.Host)
	} else if err != nil {
		return Branches{}, err
	}
	session, err := ssh.NewClient(transport, channels, requests).NewSession()
	if err != nil {
		return Branches{}, err
	}
	return listInSession(session, remote)
}

func listInSession(session *ssh.Session, remote Remote) (Branches, error) {
	stdin, inErr := session.StdinPipe()
	stdout, outErr := session.StdoutPipe()
	stderr, errErr := session.StderrPipe()
	_ = session.Setenv("GIT_PROTOCOL", "version=2") // a server that refuses answers in version 0
	path := remote.Path
	if strings.HasPrefix(path, "/~") {
		path = path[1:]
	}
	command := "git-upload-pack '" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	if err := errors.Join(inErr, outErr, errErr, session.Start(command)); err != nil {
		return Branches{}, err
	}
	branches, err := queryUploadPack(stdin, stdout)
	if errors.Is(err, io.EOF) {
		said, _ := io.ReadAll(io.LimitReader(stderr, 300))
		return Branches{}, fault.New(fault.NotFound, "the repo %s was not found, or your key may not read it. Check its name. The server said: %s", remote, strings.TrimSpace(string(said)))
	}
	return branches, err
}

func (l *Lister) checkHostKey(config *ssh.ClientConfig, remote Remote) error {
	// OpenSSH's order, so that the key we receive is the one in users' known_hosts.
	config.HostKeyAlgorithms = []string{
		ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521, ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256,
	}
	if l.KnownHostsFile == "" {
		config.HostKeyCallback = l.pin
		return nil
	}
	check, err := l.listedKeys()
	if err != nil {
		return fault.Wrap(err, fault.Unavailable, "the gateway cannot read its --git-known-hosts file; ask an admin to check it")
	}
	if listed := listedAlgorithms(check, remote.Address()); len(listed) > 0 {
		config.HostKeyAlgorithms = listed
	}
	config.HostKeyCallback = func(address string, peer net.Addr, key ssh.PublicKey) error {
		if err := check(address, peer, key); err != nil {
			return fault.Wrap(err, fault.Denied, "the host key of %s (%s) is not in the gateway's --git-known-hosts file; ask an admin to verify and add it", address, ssh.FingerprintSHA256(key))
		}
		return nil
	}
	return nil
}

func (l *Lister) listedText() (string, error) {
	data, err := os.ReadFile(l.KnownHostsFile)
	return textfile.Decode(data), err
}

// listedKeys goes through a pipe, since knownhosts reads only files, and no disk may be writable.
func (l *Lister) listedKeys() (ssh.HostKeyCallback, error) {
	text, err := l.listedText()
	if err != nil {
		return nil, err
	}
	out, in, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer out.Close()
	go func() {
		_, _ = in.WriteString(text) // fails only once the reader has left
		_ = in.Close()
	}()
	return knownhosts.New(fmt.Sprint("/dev/fd/", out.Fd()))
}

// listedAlgorithms learns which types of key a known_hosts file has for address
// from its error about a key that matches none.
func listedAlgorithms(check ssh.HostKeyCallback, address string) (algorithms []string) {
	if mismatch, ok := errors.AsType[*knownhosts.KeyError](check(address, &net.TCPAddr{}, keys.Side{}.HostKey().PublicKey())); ok {
		for _, known := range mismatch.Want {
			if known.Key.Type() == ssh.KeyAlgoRSA {
				algorithms = append(algorithms, ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256)
			} else {
				algorithms = append(algorithms, known.Key.Type())
			}
		}
	}
	return algorithms
}

func (l *Lister) pin(address string, _ net.Addr, key ssh.PublicKey) error {
	return l.Store.Update(func(tx store.Tx) error {
		pinned, err := tx.HostKeys().Get(address)
		if errors.Is(err, store.ErrNotFound) {
			return tx.HostKeys().Put(store.HostKey{Address: address, Line: keys.Line(key)})
		}
		if err == nil && pinned.Line != keys.Line(key) {
			return fault.New(fault.Denied, "the host key of %s has changed to %s. If that is expected, an admin can list it in a --git-known-hosts file", address, ssh.FingerprintSHA256(key))
		}
		return err
	})
}

// KnownHosts returns what a sandbox needs to trust remote as the gateway does.
func (l *Lister) KnownHosts(remote Remote) (string, error) {
	if remote.Scheme != SSH {
		return "", nil
	}
	if l.KnownHostsFile != "" {
		return l.listedText()
	}
	pinned, err := store.Read(l.Store, func(tx store.Tx) (store.HostKey, error) { return tx.HostKeys().Get(remote.Address()) })
	if errors.Is(err, store.ErrNotFound) {
		return "", nil
	}
	return knownhosts.Normalize(pinned.Address) + " " + pinned.Line + "\n", err
}
