package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/driver/local"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

type closingDriver interface {
	sandbox.Driver
	io.Closer
}

// subject is a driver under test. open makes another on the same state, as a gateway's restart does.
type subject struct {
	closingDriver
	open func() closingDriver
	ring *keys.Ring
	t    *testing.T
	ctx  context.Context
}

// TestDriverConformance holds each driver, and each transport, to the contract of sandbox.Driver.
func TestDriverConformance(t *testing.T) {
	t.Parallel()
	variants := []string{"local"}
	if rig.OnKubernetes() {
		variants = []string{"pod-ip", websocket, spdy}
	}
	for _, variant := range variants {
		t.Run(variant, func(t *testing.T) {
			t.Parallel()
			if variant == "pod-ip" {
				rig.TestClusterOnly(t) // elsewhere, the tests may have no route to pods
			}
			s := newSubject(t, variant)
			// Each step goes on from the one before.
			for _, step := range []struct {
				name string
				run  func(*subject)
			}{
				{"nothing there", (*subject).nothingThere}, {"create and start", (*subject).createAndStart},
				{"handshakes", (*subject).handshakes}, {"trailing bytes", (*subject).trailingBytes}, {"adopt", (*subject).adopt},
				{"stop", (*subject).stop}, {"exit", (*subject).exit}, {"delete", (*subject).delete},
			} {
				if !t.Run(step.name, func(t *testing.T) { s.t = t; step.run(s) }) {
					break
				}
			}
		})
	}
}

const first, second = "aaaaaaaaaaaa", "bbbbbbbbbbbb"

func newSubject(t *testing.T, variant string) *subject {
	dir, log := rig.TempDir(t), slog.New(slog.DiscardHandler)
	ring, err := keys.LoadRing(dir)
	rig.Check(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 3*rig.Patience)
	t.Cleanup(cancel)
	s := &subject{ring: ring, t: t, ctx: ctx}
	s.open = func() closingDriver {
		d, err := local.New(ctx, local.Config{Dir: dir + "/workspaces", Supervisor: rig.Bin("postern-supervisor"), Limits: local.Limits{Processes: 256, MemoryBytes: 1 << 30, CPUs: 1}, Log: log})
		rig.Check(s.t, err)
		return d
	}
	if rig.OnKubernetes() {
		kubeconfig, transport := "", kube.PodIP
		if variant != "pod-ip" {
			kubeconfig, transport = newAPIProxy(t, variant).kubeconfig, kube.Exec
		}
		cluster, err := kube.FindCluster(kubeconfig, "", rig.NewNamespace(t).Name)
		rig.Check(t, err)
		s.open = func() closingDriver {
			d, err := kube.New(ctx, kube.Config{
				Cluster: cluster, Ring: ring, Name: "postern", Image: rig.WorkspaceImage(), SupervisorImage: rig.SupervisorImage(),
				StorageSize: resource.MustParse("1Gi"), Transport: transport, StartTimeout: rig.Patience, StuckTimeout: rig.Patience, Log: log,
			})
			rig.Check(s.t, err)
			return d
		}
	}
	s.closingDriver = s.open()
	t.Cleanup(func() { rig.Check(t, errors.Join(s.Stop(ctx, first), s.Stop(ctx, second), s.Close())) })
	return s
}

func (s *subject) start(id string) error {
	boot := protocol.Boot{Side: s.ring.Side(id, "person"), User: "alice", Skew: 5 * time.Minute}
	return s.Start(s.ctx, sandbox.Spec{ID: id, Hostname: "box", Boot: boot, Confined: true}, func(string) {})
}

func (s *subject) create(id string, wantMade bool) {
	s.t.Helper()
	if made, err := s.Create(s.ctx, id); err != nil || made != wantMade {
		s.t.Fatalf("Create gave %v, %v; want %v", made, err, wantMade)
	}
}

func (s *subject) wantRunning(want ...string) {
	s.t.Helper()
	ids, err := s.Running(s.ctx)
	if slices.Sort(ids); err != nil || !slices.Equal(ids, want) {
		s.t.Fatalf("Running gave %v, %v; want %v", ids, err, want)
	}
}

func (s *subject) dial(id string) net.Conn {
	s.t.Helper()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel() // which must not end the connection
	conn, err := s.Dial(ctx, id)
	rig.Check(s.t, err)
	rig.Check(s.t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (s *subject) session(id string) *ssh.Session {
	s.t.Helper()
	conn, err := link.Open(s.ctx, s.dial(id), s.ring.Side(id, "person"), s.ring.Link, protocol.Hello{Session: &protocol.Session{Unconfined: true}})
	rig.Check(s.t, err)
	session, err := ssh.NewClient(conn, conn.Channels, conn.Requests).NewSession()
	rig.Check(s.t, err)
	return session
}

func (s *subject) prints(id, command, want string) {
	s.t.Helper()
	if got, err := s.session(id).CombinedOutput(command); err != nil || strings.TrimSpace(string(got)) != want {
		s.t.Fatalf("%s gave %q, %v; want %q", command, got, err, want)
	}
}

func (s *subject) nothingThere() {
	rig.Check(s.t, errors.Join(s.Confinement(s.ctx), s.Stop(s.ctx, first), s.Delete(s.ctx, first), s.Wait(s.ctx, first)))
	if err := s.start(first); fault.KindOf(err) != fault.NotFound {
		s.t.Errorf("Start without a volume gave %v", err)
	}
	if _, err := s.Dial(s.ctx, first); err == nil {
		s.t.Error("Dial without a sandbox succeeded")
	}
	s.wantRunning()
}

func (s *subject) createAndStart() {
	s.create(first, true)
	s.create(first, false)
	s.create(second, true)
	s.wantRunning()
	other := make(chan error)
	go func() { other <- s.start(second) }()
	rig.Check(s.t, errors.Join(s.start(first), <-other))
	s.wantRunning(first, second)
	s.prints(first, "whoami; hostname; pwd; echo ~; ls -A; touch "+protocol.RunDir+"/x && test ! -w "+protocol.SupervisorPath, "alice\nbox\n/workspace\n/home/alice")
	s.prints(first, "echo a >file; echo b >~/file; echo c >/tmp/file", "")
	s.prints(second, "cat file ~/file /tmp/file 2>/dev/null; true", "")
}

func (s *subject) handshakes() {
	answer := func(id, hello string) string {
		conn := s.dial(id)
		_, err := io.WriteString(conn, hello)
		rig.Check(s.t, err)
		got := make([]byte, 2)
		_, err = io.ReadFull(conn, got)
		rig.Check(s.t, err)
		return string(got)
	}
	side := s.ring.Side(first, "person")
	disguised := s.ring.Side(second, "person")
	disguised.Key = side.Key
	hello := side.Hello(time.Now())
	for _, c := range []struct{ name, id, hello, want string }{
		{"its own key", first, hello, "OK"},
		{"a replay", first, hello, "ER"},
		{"another sandbox's hello", second, side.Hello(time.Now()), "ER"},
		{"another sandbox's key under its own token", second, disguised.Hello(time.Now()), "ER"},
		{"an old hello", first, side.Hello(time.Now().Add(-time.Hour)), "ER"},
	} {
		if got := answer(c.id, c.hello); got != c.want {
			s.t.Errorf("%s was answered with %q", c.name, got)
		}
	}
}

func (s *subject) trailingBytes() {
	// The supervisor closes right behind these four bytes, and answers an EOF with them too.
	for i := range 10 {
		conn := s.dial(first)
		_, err := io.WriteString(conn, []string{"no hello\n", "no line"}[i%2])
		rig.Check(s.t, errors.Join(err, link.CloseWrite(conn)))
		if got, err := io.ReadAll(conn); err != nil || string(got) != "ERR\n" {
			s.t.Fatalf("the last words were %q, %v", got, err)
		}
	}
	data := make([]byte, 8<<20+1)
	_, _ = rand.Read(data)
	session := s.session(first)
	session.Stdin = bytes.NewReader(data)
	if echo, err := session.Output("tee /tmp/data"); err != nil || !bytes.Equal(echo, data) {
		s.t.Fatalf("%d of %d bytes came back: %v", len(echo), len(data), err)
	}
	s.prints(first, "sha256sum </tmp/data", fmt.Sprintf("%x  -", sha256.Sum256(data)))
}

func (s *subject) adopt() {
	rig.Check(s.t, s.start(first))
	rig.Check(s.t, s.Close())
	s.closingDriver = s.open()
	s.wantRunning(first, second)
	rig.Check(s.t, errors.Join(s.start(first), s.start(second)))
	s.prints(first, "cat /tmp/file", "c")
}

func (s *subject) stop() {
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	if err := s.Wait(ended, first); !errors.Is(err, context.Canceled) {
		s.t.Errorf("Wait for a running sandbox gave %v", err)
	}
	waited := make(chan error, 1)
	go func() { waited <- s.Wait(s.ctx, first) }()
	rig.Check(s.t, errors.Join(s.Stop(s.ctx, first), <-waited))
	s.wantRunning(second)
	s.create(first, false)
	rig.Check(s.t, s.start(first))
	s.prints(first, "cat file ~/file; test ! -e /tmp/file", "a\nb")
}

func (s *subject) exit() {
	_ = s.session(first).Run("kill -TERM 1") // the link may end before the command does
	rig.Check(s.t, s.Wait(s.ctx, first))
	s.wantRunning(second)
	rig.Check(s.t, s.start(first))
	s.prints(first, "cat file", "a")
}

func (s *subject) delete() {
	rig.Check(s.t, s.Delete(s.ctx, first))
	s.wantRunning(second)
	if err := s.start(first); fault.KindOf(err) != fault.NotFound {
		s.t.Errorf("Start after Delete gave %v", err)
	}
	s.create(first, true)
	rig.Check(s.t, s.start(first))
	s.prints(first, "ls; ls ~", "")
}
