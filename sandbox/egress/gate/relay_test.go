package gate

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/store"
)

// The server sends each piece only once the client has the one before.
func TestStreamsDeliverWhatCouldStartASecret(t *testing.T) {
	pieces := []string{"data: yes", "data: sk-\n\n", "|" + testValue[:len(testValue)-1], "|"}
	eachVersion(t, func(t *testing.T, g *testGate, v version) {
		got := make(chan bool, 1)
		client := g.serve(v, func(w http.ResponseWriter, r *http.Request) {
			for name, values := range r.URL.Query() {
				w.Header()[name] = values
			}
			for _, piece := range append([]string{""}, pieces...) {
				_, _ = io.WriteString(w, piece)
				_ = http.NewResponseController(w).Flush()
				<-got
			}
		})
		for _, header := range []string{"Content-Type=text/event-stream", fmt.Sprint("Content-Type=text/plain&Content-Length=", len(strings.Join(pieces, "")))} {
			response := must(client.Get(g.url(v.scheme) + "?" + header)) //nolint:bodyclose // the test's server closes it
			got <- true
			for _, piece := range pieces {
				expectBytes(t, response.Body, piece)
				got <- true
			}
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
	})
}

func TestASecretThatArrivesSlowlyIsCut(t *testing.T) {
	for name, c := range map[string]struct {
		size  int
		pause time.Duration
		want  string
	}{
		"in two":           {12, maxHold / 2, "*******************"},
		"by bytes":         {1, maxHold / 2, "sk-mad*************"},
		"in two, slowly":   {12, 2 * maxHold, "sk-made-up-4*******"},
		"by bytes, slowly": {1, 2 * maxHold, "sk-made-u**********"},
	} {
		synctest.Test(t, func(t *testing.T) {
			reader, writer := io.Pipe()
			go func() {
				for piece := range slices.Chunk([]byte(testValue), c.size) {
					_, _ = writer.Write(piece)
					time.Sleep(c.pause)
				}
				_ = writer.Close()
			}()
			response := &http.Response{Body: reader}
			newScrubber(map[string]string{testValue: "placeholder"}).scrubBody(response)
			if got := must(io.ReadAll(response.Body)); string(got) != c.want {
				t.Errorf("%s: got %q", name, got)
			}
		})
	}
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func TestAnswersKeepTheirFraming(t *testing.T) {
	eachVersion(t, func(t *testing.T, g *testGate, v version) {
		mask := strings.Repeat("*", len(testValue))
		cases := []struct {
			query, kind, encoding string
			chunked               bool
			sent, want            string
			length                int
		}{
			{sent: "<html>", want: "<html>", length: 6},
			{kind: "application/json", sent: testValue, want: g.placeholder, length: len(g.placeholder)},
			{kind: "application/x-protobuf", sent: testValue, want: mask, length: len(mask)},
			{kind: "application/octet-stream", chunked: true, sent: testValue, want: mask, length: -1},
			{kind: "application/json", chunked: true, sent: testValue, want: g.placeholder, length: -1},
			{query: "key=" + g.placeholder, kind: "application/json", sent: "?page=2&key=" + testValue, want: "?page=2&key=" + g.placeholder, length: -1},
			{kind: "text/plain", encoding: "gzip", sent: zipped("a file"), want: zipped("a file"), length: len(zipped("a file"))},
			{kind: "text/plain", encoding: "gzip", sent: zipped(testValue), want: g.placeholder, length: -1},
			{kind: "text/plain", encoding: "gzip", chunked: true, sent: zipped(testValue), want: g.placeholder, length: -1},
		}
		client := g.serve(v, func(w http.ResponseWriter, r *http.Request) {
			c := cases[r.URL.Path[1]-'0']
			w.Header()["Content-Type"], w.Header()["Content-Encoding"] = strings.Fields(c.kind), strings.Fields(c.encoding)
			if w.Header().Set("Proto", r.Proto); c.chunked {
				_ = http.NewResponseController(w).Flush()
			}
			_, _ = io.WriteString(w, c.sent)
		})
		for i, c := range cases {
			response, got := fetch(t, client, must(http.NewRequest(http.MethodGet, fmt.Sprint(g.url(v.scheme), "/", i, "?", c.query), nil)))
			if got != c.want || response.ContentLength != int64(c.length) || response.Header.Get("Content-Type") != c.kind || response.Header.Get("Proto") != response.Proto {
				t.Errorf("%d: got %q with %v", i, got, response.Header)
			}
		}
	})
}

func TestTrailersAndEarlyHintsPass(t *testing.T) {
	eachVersion(t, func(t *testing.T, g *testGate, v version) {
		client := g.serve(v, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", testValue)
			w.WriteHeader(http.StatusEarlyHints)
			sent := must(io.ReadAll(r.Body))
			w.Header().Set("Trailer", "Checksum")
			_, _ = w.Write(sent)
			w.Header().Set("Checksum", r.Trailer.Get("Checksum"))
			w.Header().Set(http.TrailerPrefix+"Late", testValue)
		})
		var early []string
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			early = append(early, fmt.Sprint(status, " ", header.Get("Link")))
			return nil
		}})
		r := must(http.NewRequestWithContext(ctx, http.MethodPost, g.url(v.scheme), io.MultiReader(strings.NewReader("upload"))))
		r.Header.Set("Expect", "100-continue")
		r.Trailer = http.Header{"Checksum": {"abc"}}
		response, got := fetch(t, client, r)
		if got != "upload" || response.Trailer.Get("Checksum") != "abc" || response.Trailer.Get("Late") != g.placeholder || !slices.Contains(early, "103 "+g.placeholder) {
			t.Errorf("got %q after %q, and then %v", got, early, response.Trailer)
		}
	})
}

func TestUpgradesPass(t *testing.T) {
	for _, v := range versions[:2] {
		g := newTestGate(t, store.Provider{Type: "generic"})
		client := g.serve(v, func(w http.ResponseWriter, r *http.Request) {
			switch r.Header.Get("Upgrade") {
			case "websocket":
				conn := must(websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"openai-insecure-api-key." + testValue}}))
				stream := websocket.NetConn(t.Context(), conn, websocket.MessageBinary)
				_, _ = io.Copy(stream, stream)
			case "":
			default:
				conn, _, _ := http.NewResponseController(w).Hijack()
				defer conn.Close()
				_, _ = fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\nyes", r.Header.Get("Upgrade"))
			}
		})
		offer := "openai-insecure-api-key." + g.placeholder
		conn, _, err := websocket.Dial(t.Context(), g.url(v.scheme), &websocket.DialOptions{HTTPClient: client, Subprotocols: []string{"realtime", offer}}) //nolint:bodyclose // the connection owns it
		if err != nil || conn.Subprotocol() != offer {
			t.Fatalf("%v: the WebSocket got %v", v, err)
		}
		stream := websocket.NetConn(t.Context(), conn, websocket.MessageBinary)
		_, _ = io.WriteString(stream, "yes")
		expectBytes(t, stream, "yes")
		_ = conn.CloseNow()

		for name, want := range map[string]string{"SPDY/3.1": "yes", "h2c": ""} {
			r := must(http.NewRequest(http.MethodGet, g.url(v.scheme), nil))
			r.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {name}}
			if _, got := fetch(t, client, r); got != want {
				t.Errorf("%v: an upgrade to %s got %q", v, name, got)
			}
		}
	}
}

func TestOtherProtocolsReachAGenericProvidersHost(t *testing.T) {
	for _, c := range []struct {
		name, greeting, sent string
		secure               bool
		alpn                 []string
	}{
		{name: "binary", sent: "\x00\x01yes"},
		{name: "a line", sent: "GET key\r\n"},
		{name: "the server first", greeting: "220 ready\r\n", sent: "EHLO yes"},
		{name: "in TLS", sent: "*1\r\n$4\r\nPING\r\n", secure: true},
		{name: "in TLS, the server first", greeting: "* OK\r\n", sent: "a LOGIN", secure: true},
		{name: "in TLS, by its name", sent: "\x10\x00", secure: true, alpn: []string{"mqtt"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newTestGate(t, store.Provider{Type: "generic"})
			g.serverTLS.NextProtos, g.clientTLS.NextProtos = c.alpn, c.alpn
			go func() {
				conn, err := g.server.Accept()
				if err != nil {
					return
				} else if c.secure {
					conn = tls.Server(conn, g.serverTLS)
				}
				defer conn.Close()
				_, _ = io.WriteString(conn, c.greeting)
				_, _ = io.Copy(conn, conn)
				_, _ = io.WriteString(conn, "bye")
			}()
			conn := must(g.dial(t.Context(), g.server.Addr().String()))
			if c.secure {
				conn = tls.Client(conn, g.clientTLS)
			}
			expectBytes(t, conn, c.greeting)
			_, _ = io.WriteString(conn, c.sent)
			expectBytes(t, conn, c.sent)
			_ = link.CloseWrite(conn)
			expectBytes(t, conn, "bye")
		})
	}
}

// A gRPC server greets a client that is slow to start, and that client still needs its credential.
func TestASlowHTTPClientGetsNoTunnel(t *testing.T) {
	g := newTestGate(t, store.Provider{Type: "generic"})
	conn := must(g.dial(t.Context(), g.server.Addr().String()))
	probe := must(g.server.Accept())
	defer probe.Close()
	_, _ = io.WriteString(probe, "\x00\x00\x00\x04\x00\x00\x00\x00\x00")
	g.serve(versions[0], func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprint(w, r.Header.Get("X-Api-Key") == testValue)
	})
	client := &http.Client{Transport: &http.Transport{Dial: func(string, string) (net.Conn, error) { return conn, nil }}}
	r := must(http.NewRequest(http.MethodGet, g.url("http"), nil))
	r.Header.Set("X-Api-Key", g.placeholder)
	if _, got := fetch(t, client, r); got != "true" {
		t.Errorf("got %q", got)
	}
}

func TestAVendorsHostTakesOnlyHTTP(t *testing.T) {
	g := newTestGate(t, store.Provider{Type: "openai"})
	conn := must(g.dial(t.Context(), g.server.Addr().String()))
	_, _ = io.WriteString(conn, "PING\r\n\r\n")
	expectBytes(t, conn, "HTTP/1.1 400")
}
