//go:build linux

package load

import (
	_ "embed"
	"fmt"
	"io"
	"net"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

//go:embed flood.py
var script string

// A Stress is a load that one user keeps on the gateway until it is stopped.
type Stress struct {
	Name string
	// Start returns once it is at full load. stop fails unless it lasted until then.
	Start func() (stop func())
}

// Ports on the flooding sandbox's loopback.
const forwardedPort, mappedPort = "7000", "7001"

// Floods gives the user's workspace api a policy and a script, and returns what its sandbox can then do to the gateway.
func (s *Site) Floods(user string) []Stress {
	login, key := user+"+api", s.Path("alice")
	closing, neverReads := rig.Listen(s.t, rig.PublicIP), rig.Listen(s.t, rig.PublicIP)
	go accept(closing, func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	s.Feed(script, login, "cat >flood.py", "-i", key).OK()
	s.Feed(fmt.Sprintf(`version: 1
mode: enforce
network_policies:
  floods:
    endpoints:
      - {host: example.test, ports: [%s, %s]}
      - {host: example.test, port: 1, local_port: %s}
`, rig.Port(closing), rig.Port(neverReads), mappedPort), user, "policy set api", "-i", key).OK()

	flood := func(arguments string, prepare func(*Client)) func() func() {
		return func() func() {
			c := rig.Of(s.Dial(login)).OK(s.t)
			if prepare != nil {
				prepare(c)
			}
			python := rig.Of(c.Begin("exec python3 flood.py "+arguments, false)).OK(s.t)
			rig.Check(s.t, python.Expect("flooding"))
			return func() {
				if _, err := python.In.Close(), python.Wait(); err != nil {
					s.t.Fatalf("flood.py %s: %v\n%s", arguments, err, &python.problems)
				}
				_ = c.Close()
			}
		}
	}
	return []Stress{
		{"output", func() func() { return s.floodOutput(login) }},
		{"channels", flood("channels 32 200 "+forwardedPort, func(c *Client) {
			go accept(rig.Of(c.Listen("tcp", "127.0.0.1:"+forwardedPort)).OK(s.t), func(conn net.Conn) { _, _ = io.WriteString(conn, "x") })
		})},
		{"callbacks", flood("callbacks 8 500 "+protocol.RunDir+"/propose.sock", nil)},
		{"logs", flood("logs 8 200 "+mappedPort, nil)},
		{"gate connections", flood("connections 128 256 example.test:"+rig.Port(closing), nil)},
		{"refused hosts", func() func() {
			s.As(user, "draft clear api --yes") // so that it has drafts to write
			return flood("refusals 64 1", nil)()
		}},
		{"uploads to a server that never reads", func() func() {
			var conns []net.Conn
			stop := flood(fmt.Sprintf("uploads %d %[1]d example.test:%s", stalledStreams, rig.Port(neverReads)), nil)()
			for range stalledStreams {
				conns = append(conns, rig.Of(neverReads.Accept()).OK(s.t))
			}
			return func() {
				stop()
				for _, conn := range conns {
					_ = conn.Close()
				}
			}
		}},
	}
}

func (s *Site) floodOutput(login string) (stop func()) {
	c := rig.Of(s.Dial(login)).OK(s.t)
	yes := rig.Of(c.Begin("exec yes", false)).OK(s.t)
	rig.Of(io.CopyN(io.Discard, yes.Out, 8<<20)).OK(s.t)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.Copy(io.Discard, yes.Out)
	}()
	return func() {
		select {
		case <-ended:
			s.t.Fatalf("the output ended by itself: %s", &yes.problems)
		default:
			_ = c.Close()
		}
	}
}

func accept(listener net.Listener, serve func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			serve(conn)
		}()
	}
}
