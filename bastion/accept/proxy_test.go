package accept

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func listenBehind(t *testing.T, balancer string) net.Listener {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener := Balancers{From: []netip.Prefix{netip.MustParsePrefix(balancer)}, Probes: []string{"GET /health"}, Log: slog.New(slog.DiscardHandler)}.Before(inner)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func send(t *testing.T, listener net.Listener, text string) *net.TCPConn {
	conn, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, text)
	}
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func requireDropped(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection was kept: %v", err)
	}
}

const (
	v1 = "PROXY TCP4 192.0.2.7 192.0.2.1 4000 22\r\n"
	v2 = "\r\n\r\n\x00\r\nQUIT\n"
	// The same addresses as in v1.
	v2Addresses = "\xc0\x00\x02\x07\xc0\x00\x02\x01\x0f\xa0\x00\x16"
)

func TestHeaders(t *testing.T) {
	body := "GET /health" + strings.Repeat("x", 1000)
	for name, c := range map[string]struct{ balancer, header, client, passed string }{
		"v1":               {"127.0.0.1/32", v1, "192.0.2.7:4000", ""},
		"v1 for IPv6":      {"127.0.0.0/8", "PROXY TCP6 2001:db8::7 2001:db8::1 4000 22\r\n", "[2001:db8::7]:4000", ""},
		"v2":               {"127.0.0.1/32", v2 + "\x21\x11\x00\x0c" + v2Addresses, "192.0.2.7:4000", ""},
		"v2 with a field":  {"127.0.0.1/32", v2 + "\x21\x11\x01\x0f" + v2Addresses + "\x04\x01\x00" + strings.Repeat("\x00", 256), "192.0.2.7:4000", ""},
		"a second header":  {"127.0.0.1/32", v1 + "PROXY TCP4 192.0.2.9 192.0.2.1 1 22\r\n", "192.0.2.7:4000", "PROXY TCP4 192.0.2.9 192.0.2.1 1 22\r\n"},
		"v1 for nobody":    {"127.0.0.1/32", "PROXY UNKNOWN\r\n", "", ""},
		"v2 for nobody":    {"127.0.0.1/32", v2 + "\x20\x11\x00\x0c" + v2Addresses, "", ""},
		"a probe":          {"127.0.0.1/32", "", "", ""},
		"from anyone else": {"127.0.0.2/32", v1, "", v1},
	} {
		t.Run(name, func(t *testing.T) {
			listener := listenBehind(t, c.balancer)
			sender := send(t, listener, c.header+body)
			_ = sender.CloseWrite()
			conn, err := listener.Accept()
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if c.client == "" {
				c.client = sender.LocalAddr().String()
			}
			var got strings.Builder
			if _, err := io.Copy(&got, conn); err != nil || got.String() != c.passed+body || conn.RemoteAddr().String() != c.client {
				t.Errorf("got %.60q from %s: %v", &got, conn.RemoteAddr(), err)
			}
			if _, ok := conn.(syscall.Conn); !ok {
				t.Error("the socket cannot be tuned")
			}
		})
	}
}

func TestBadHeadersAreDropped(t *testing.T) {
	listener := listenBehind(t, "127.0.0.1/32")
	for _, text := range []string{
		"SSH-2.0-OpenSSH_9.2\r\n", "GET /connect/ssh HTTP/1.1\r\n", "PROXY TCP4 nobody 192.0.2.1 1 22\r\n",
		"PROXY " + strings.Repeat("x", 200), v2 + "\x21\x11\xff\xff", v2 + "\x31\x11\x00\x0c" + v2Addresses,
	} {
		requireDropped(t, send(t, listener, text))
	}
}

func TestSlowHeadersDelayNoOtherClient(t *testing.T) {
	listener := listenBehind(t, "127.0.0.1/32")
	oldest := send(t, listener, "PRO")
	for range maxPending - 1 {
		send(t, listener, "")
	}
	send(t, listener, v1)
	conn, err := listener.Accept()
	if err != nil || conn.RemoteAddr().String() != "192.0.2.7:4000" {
		t.Fatal(conn, err)
	}
	_ = conn.Close()
	requireDropped(t, oldest)
}
