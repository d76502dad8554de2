//go:build linux

// Package storetest starts a real PostgreSQL for tests.
package storetest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Password is that of the user in every URL.
const Password = "pg-test-password"

// PostgreSQL refuses to run as root.
const nobody = 65534

// Server is a PostgreSQL of one test's own.
type Server struct {
	URL string

	t               testing.TB
	bin, dir        string
	host, port      string
	process         *os.Process
	exited          chan struct{}
	otherCredential *syscall.Credential
}

// Postgres starts a server on loopback for the length of the test, and returns its URL.
func Postgres(t testing.TB) string {
	t.Helper()
	return NewServer(t, "127.0.0.1").URL
}

// NewServer starts a server on host for the length of the test.
func NewServer(t testing.TB, host string) *Server {
	t.Helper()
	return newServer(t, host, (*Server).createData)
}

// Standby starts a server that follows s by streaming replication.
func (s *Server) Standby() *Server {
	s.t.Helper()
	return newServer(s.t, s.host, func(standby *Server) error {
		if out, err := standby.command("pg_basebackup", "--dbname="+s.URL, "--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync").CombinedOutput(); err != nil {
			return fmt.Errorf("pg_basebackup: %w\n%s", err, out)
		}
		return nil
	})
}

// Address is the server's host and port.
func (s *Server) Address() string { return net.JoinHostPort(s.host, s.port) }

func newServer(t testing.TB, host string, createData func(*Server) error) *Server {
	t.Helper()
	s := &Server{t: t, host: host, bin: findPostgres(t)}
	var err error
	s.dir, err = os.MkdirTemp("", "postern-pg-")
	s.check(err)
	t.Cleanup(func() {
		s.Stop()
		_ = os.RemoveAll(s.dir)
	})
	if os.Geteuid() == 0 {
		s.otherCredential = &syscall.Credential{Uid: nobody, Gid: nobody}
		s.check(os.Chown(s.dir, nobody, nobody))
	}
	s.check(createData(s))
	s.check(os.WriteFile(filepath.Join(s.dir, "data", "pg_hba.conf"), []byte("host all,replication all all scram-sha-256\n"), 0o600))
	free, err := net.Listen("tcp", host+":0")
	s.check(err)
	_, s.port, _ = net.SplitHostPort(free.Addr().String())
	s.check(free.Close())
	s.URL = fmt.Sprintf("postgres://postern:%s@%s:%s/postgres?sslmode=disable", Password, host, s.port)
	s.Start()
	return s
}

func findPostgres(t testing.TB) string {
	t.Helper()
	if initdb, err := exec.LookPath("initdb"); err == nil {
		if initdb, err = filepath.EvalSymlinks(initdb); err == nil { // to the folder with the other programs
			return filepath.Dir(initdb)
		}
	}
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(debian) == 0 {
		t.Fatal("these tests need a PostgreSQL server; `make test-tools` installs Debian's package postgresql")
	}
	return filepath.Dir(debian[len(debian)-1])
}

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.otherCredential, Pdeathsig: syscall.SIGQUIT}
	return cmd
}

// Start starts the server, or starts it again, and waits until it takes connections.
func (s *Server) Start() {
	s.t.Helper()
	// No test cuts the machine's power, so the page cache is durable enough.
	cmd := s.command("postgres", "-D", "data", "-h", s.host, "-p", s.port, "-k", "", "-c", "fsync=off", "-c", "shared_buffers=16MB")
	var log strings.Builder
	cmd.Stderr = &log
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		runtime.LockOSThread() // Pdeathsig follows the thread
		started <- cmd.Start()
		_ = cmd.Wait()
	}()
	s.check(<-started)
	s.process, s.exited = cmd.Process, exited
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	for {
		conn, err := pgx.Connect(ctx, s.URL)
		if err == nil {
			s.check(conn.Close(ctx))
			return
		}
		select {
		case <-exited:
			s.t.Fatalf("PostgreSQL has exited:\n%s", &log)
		case <-ctx.Done():
			s.t.Fatalf("PostgreSQL never took a connection: %v", err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Stop ends the server as a crash would, with no checkpoint.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Signal(syscall.SIGQUIT)
		<-s.exited
	}
}

// Exec runs SQL as the server's superuser.
func (s *Server) Exec(sql string) {
	s.t.Helper()
	conn, err := pgx.Connect(context.Background(), s.URL)
	s.check(err)
	defer conn.Close(context.Background())
	_, err = conn.Exec(context.Background(), sql)
	s.check(err)
}
