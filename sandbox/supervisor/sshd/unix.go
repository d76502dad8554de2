//go:build linux

package sshd

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/supervisor/process"
)

func (c *Connection) directUnix(open ssh.NewChannel) {
	var req struct {
		Path, Reserved string
		ReservedPort   uint32
	}
	if ssh.Unmarshal(open.ExtraData(), &req) != nil || !validSocketPath(req.Path) {
		_ = open.Reject(ssh.ConnectionFailed, "malformed socket path")
		return
	}
	c.connect(open, func(ctx context.Context) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socketPath(req.Path))
		// The supervisor's own sockets include Docker's, which runs any command as root.
		if err == nil && c.login.ForceCommand != "" && process.Peer(conn).Pid == int32(os.Getpid()) {
			return nil, errors.Join(syscall.EACCES, conn.Close())
		}
		return conn, err
	})
}

func (c *Connection) listenUnix(payload []byte) (bool, []byte) {
	var req struct{ Path string }
	if ssh.Unmarshal(payload, &req) != nil || !validSocketPath(req.Path) {
		return false, nil
	}
	key := listenKey{network: "unix", address: req.Path}
	if !c.canListen(key) {
		return false, nil
	}
	l, err := listenOnSocketFile(c.socketPath(req.Path))
	if err != nil {
		c.log.Info("cannot listen for a forward", "error", err)
		return false, nil
	}
	c.listeners[key] = []net.Listener{l}
	c.tasks.Go(func() {
		c.acceptForwards(l, "forwarded-streamlocal@openssh.com", func(net.Conn) []byte {
			return ssh.Marshal(struct{ Path, Reserved string }{Path: req.Path})
		})
	})
	return true, nil
}

func (c *Connection) cancelUnix(payload []byte) (bool, []byte) {
	var req struct{ Path string }
	return ssh.Unmarshal(payload, &req) == nil && c.stopListening(listenKey{network: "unix", address: req.Path}), nil
}

func validSocketPath(path string) bool {
	return path != "" && len(path) < len(syscall.RawSockaddrUnix{}.Path) && !strings.ContainsRune(path, 0)
}

// socketPath is always absolute, which also keeps Go from reading "@name" as an abstract socket.
func (c *Connection) socketPath(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return c.server.Dir + "/" + path
}

// socketFiles serialises binding and removal, so that of two connections that find one stale
// socket, the second does not remove what the first has put in its place.
var socketFiles sync.Mutex

// A socketFile is a listener that removes its file on Close, unless another has taken the name.
type socketFile struct {
	net.Listener
	path string
	file fs.FileInfo
}

func listenOnSocketFile(path string) (net.Listener, error) {
	socketFiles.Lock()
	defer socketFiles.Unlock()
	if isStaleSocket(path) {
		_ = os.Remove(path) // If it stays, Listen says so.
	}
	// bind gives the file the socket's own mode, so it is private from its first moment.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var chmodErr error
		err := raw.Control(func(fd uintptr) { chmodErr = syscall.Fchmod(int(fd), 0o600) })
		return errors.Join(err, chmodErr)
	}}
	l, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	l.(*net.UnixListener).SetUnlinkOnClose(false)
	file, err := os.Lstat(path)
	if err != nil {
		_ = l.Close()
		return nil, err
	}
	return &socketFile{l, path, file}, nil
}

func (s *socketFile) Close() error {
	socketFiles.Lock()
	defer socketFiles.Unlock()
	if file, err := os.Lstat(s.path); err == nil && os.SameFile(file, s.file) {
		_ = os.Remove(s.path)
	}
	return s.Listener.Close()
}

// isStaleSocket probes with a datagram socket. A live stream listener fails that with
// EPROTOTYPE, and never sees a caller.
func isStaleSocket(path string) bool {
	if file, err := os.Lstat(path); err != nil || file.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := net.Dial("unixgram", path)
	if err == nil {
		_ = probe.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
