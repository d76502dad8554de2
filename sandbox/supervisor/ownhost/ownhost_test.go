package ownhost

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var pod = Host{Name: "api", Interfaces: []netip.Addr{netip.MustParseAddr("10.1.2.3")}}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhichHostsAreTheSandbox(t *testing.T) {
	for host, want := range map[string]string{
		"0.0.0.0": "127.0.0.1", "::": "::1 127.0.0.1", "::ffff:0.0.0.0": "127.0.0.1", "127.8.9.1": "127.8.9.1", "10.1.2.3": "10.1.2.3",
		"App.Localhost.": "127.0.0.1 ::1", "API": "127.0.0.1 ::1 10.1.2.3",
		"": "", "10.1.2.4": "", "example.api": "", "api.example.com": "", "localhost.example.com": "", "notlocalhost": "",
	} {
		if got := strings.Trim(fmt.Sprint(pod.Addresses(host)), "[]"); got != want {
			t.Errorf("%q is %q, want %q", host, got, want)
		}
	}
}

// echo returns the port of a server that answers with its name and what it got.
func echo(t *testing.T, name string) uint16 {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprintf(w, "%s %s %s%s%s", name, r.RequestURI, body, r.Trailer.Get("Sum"), r.Header.Get("Proxy-Connection"))
	}))
	t.Cleanup(server.Close)
	return netip.MustParseAddrPort(server.Listener.Addr().String()).Port()
}

// client is one connection to a Proxy, where each request is written out by hand.
type client struct {
	net.Conn
	in *bufio.Reader
}

func connect(t *testing.T, gate func() (net.Conn, error), mapped uint16) client {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	far, err := listener.Accept()
	check(t, err)
	served := make(chan struct{})
	go func() {
		defer close(served)
		Proxy{Host{Name: "api"}, gate, func(at netip.AddrPort) bool { return at.Port() == mapped }}.Serve(far)
	}()
	t.Cleanup(func() { _ = near.Close(); <-served })
	return client{near, bufio.NewReader(near)}
}

func (c client) ask(text string) string {
	_, _ = io.WriteString(c, text)
	response, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return "no answer"
	} else if response.Status == "200 Connection established" {
		return "tunnel"
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return strings.TrimSpace(string(body))
}

func TestEachRequestGoesItsOwnWay(t *testing.T) {
	own, mapped, gatePort := echo(t, "own"), echo(t, "map"), echo(t, "gate")
	gate := func() (net.Conn, error) { return net.Dial("tcp", fmt.Sprint("127.0.0.1:", gatePort)) }
	const end, decoy = " HTTP/1.1\r\nHost: h\r\n\r\n", "GET http://api:OWN/ HTTP/1.1\r\n\r\n"
	ports := strings.NewReplacer("OWN", fmt.Sprintf("%05d", own), "MAP", fmt.Sprint(mapped))
	for name, steps := range map[string][]string{ // a request, its answer, and so on
		"several hosts": {
			"GET http://0.0.0.0:OWN/a%2Fb?x=1;y" + end, "own /a%2Fb?x=1;y", "GET http://example.test/" + end, "gate http://example.test/",
			"GET http://api:OWN" + end, "own /", "\r\nGET http://api:OWN?q=/" + end, "own /?q=/", "GET http://[::]:OWN//x" + end, "own //x",
			"GET http://a.localhost:OWN/ HTTP/1.1\r\nHost: h\r\nProxy-Connection: keep-alive\r\n\r\n", "own /",
		},
		"bodies that look like requests": {
			"POST http://example.test/ HTTP/1.1\r\nHost: h\r\nContent-Length: 34\r\n\r\n" + decoy, "gate http://example.test/ " + strings.TrimSpace(decoy),
			"POST http://example.test/ HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\nTrailer: Sum\r\n\r\n22;x\r\n" + decoy + "\r\n0\r\nSum: 7\r\n\r\n", "gate http://example.test/ " + decoy + "7",
			"POST http://127.0.0.1:OWN/ HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nhi", "own / hi",
		},
		"a long head":           {"GET http://api:OWN/ HTTP/1.1\r\nHost: h\r\nCookie: " + strings.Repeat("c", 9000) + "\r\n\r\n", "own /"},
		"a tunnel":              {"CONNECT api:OWN" + end, "tunnel", "GET http://example.test/" + end, "own http://example.test/"},
		"a mapped port":         {"GET http://127.0.0.1:MAP/" + end, "gate http://127.0.0.1:MAP/"},
		"the gateway's machine": {"GET http://127.0.0.2:OWN/" + end, "gate http://127.0.0.2:OWN/"},
		"no server":             {"GET http://api:0/" + end, "no answer"},
		"no server to tunnel":   {"CONNECT 0.0.0.0:0" + end, "postern: nothing listens on port 0 in this sandbox; start the server first"},
		"not HTTP":              {"SSH-2.0-x\r\n", "400 Bad Request"},
	} {
		c := connect(t, gate, mapped)
		for step := range slices.Chunk(steps, 2) {
			if got, want := c.ask(ports.Replace(step[0])), ports.Replace(step[1]); got != want {
				t.Errorf("%s: %.60q gave %q, want %q", name, step[0], got, want)
			}
		}
	}
}

func TestOwnServersNeedNoGateway(t *testing.T) {
	c := connect(t, func() (net.Conn, error) { return nil, errors.New("away") }, 0)
	if got := c.ask(fmt.Sprintf("GET http://api:%d/ HTTP/1.1\r\nHost: h\r\n\r\n", echo(t, "own"))) + ", " + c.ask("CONNECT example.test:443 HTTP/1.1\r\n\r\n"); got != "own /, away" {
		t.Errorf("got %q", got)
	}
}
