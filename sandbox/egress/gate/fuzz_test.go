package gate

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// pieces reads text so many bytes at a time.
func pieces(text string, size uint8) io.Reader {
	var readers []io.Reader
	for piece := range slices.Chunk([]byte(text), 1+int(size)) {
		readers = append(readers, bytes.NewReader(piece))
	}
	return io.MultiReader(readers...)
}

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"Example.COM.:443", "[::ffff:10.0.0.1]:1", "[fe80::1%eth0]:80", "10.0.0.1.:80", "[::1.]:80"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if to, err := ParseAddress(text); err == nil {
			if again, err := ParseAddress(to.String()); err != nil || again != to || strings.ContainsAny(to.Host, "/@% \r\n") {
				t.Errorf("%q has a second spelling: %v, then %v, %v", text, to, again, err)
			}
		}
	})
}

// What a sandbox says of a program ends up in drafts and in the audit log.
func FuzzCaller(f *testing.F) {
	f.Add([]byte(`{"binaries": ["/usr/bin/curl", "/\u001b[2J"]}`))
	f.Add([]byte(`{"binaries": ["/bin/sh"]}`))
	f.Fuzz(func(t *testing.T, extra []byte) {
		binaries := checkBinaries(protocol.ParseCaller(extra).Binaries)
		for _, binary := range binaries {
			if len(binaries) > maxBinaries || len(binary) > maxBinary || !path.IsAbs(binary) || strings.ContainsFunc(binary, unicode.IsControl) {
				t.Errorf("%q is believed", binary)
			}
		}
	})
}

type scripted struct {
	net.Conn
	io.Reader
}

func (s scripted) Read(p []byte) (int, error) { return s.Reader.Read(p) }

// A tunnel passes all that it is sent or nothing, and TLS only once its name is accepted.
func FuzzHelloGuard(f *testing.F) {
	for _, name := range []string{"good.example", "other.example"} {
		client, server := net.Pipe()
		go func() {
			_ = tls.Client(client, &tls.Config{ServerName: name, CurvePreferences: []tls.CurveID{tls.X25519}}).Handshake()
		}()
		hello := make([]byte, 4096)
		n, _ := server.Read(hello)
		_ = server.Close()
		f.Add(string(hello[:n])+"more", uint8(6))
	}
	f.Add("SSH-2.0-x\r\n", uint8(0))
	f.Fuzz(func(t *testing.T, sent string, size uint8) {
		accepted := false
		got, err := io.ReadAll(&helloGuard{Conn: scripted{Reader: pieces(sent, size)}, check: func(name string) error {
			if accepted = name == "good.example"; !accepted {
				return errors.New("refused")
			}
			return nil
		}})
		if pass := accepted || !strings.HasPrefix(sent, "\x16\x03"); pass != (err == nil) || pass && string(got) != sent || !pass && len(got) > 0 {
			t.Errorf("%q came through of %q: %v", got, sent, err)
		}
	})
}

func FuzzScrubber(f *testing.F) {
	f.Add("x ababababcc abababab abab", "abababab", "ababababcc", uint8(0))
	f.Add("aaaaaaaaab", "aaaaaaab", "aaaaaaaa", uint8(2))
	f.Fuzz(func(t *testing.T, text, short, long string, size uint8) {
		if len(short) < minSecret || len(long) < len(short) || short == long {
			return
		}
		scrubbed := &scrubbedBody{
			source: io.NopCloser(pieces(text, size)), piece: make([]byte, pieceSize),
			stream: scrubStream{scrubber: newScrubber(map[string]string{short: "", long: ""})},
		}
		got, _ := io.ReadAll(scrubbed)
		if len(got) != len(text) || !strings.Contains(long+short, "*") && (bytes.Contains(got, []byte(short)) || bytes.Contains(got, []byte(long))) {
			t.Errorf("%q became %q", text, got)
		}
	})
}

// A value goes only to its own origin, and a server that echoes the request gives none back.
func FuzzSubstitution(f *testing.F) {
	const value, tag = "sk-se/cr+et value", "0123456789abcdef0123456789abcdef"
	f.Add("Bearer sk-postern"+tag, "key=postern"+tag, "me:postern"+tag)
	f.Add("postern"+strings.Repeat("f", 32), "", "")
	own, _ := provider.ParseEndpoint("api.example")
	p := &provider.Provider{Endpoints: []provider.Endpoint{own}}
	a := &access.Access{Providers: []*provider.Provider{p}, Credentials: []provider.Credential{{Provider: p, Value: value, Tag: tag, Placeholder: "sk-postern" + tag}}}
	f.Fuzz(func(t *testing.T, header, query, login string) {
		if strings.Contains(header+query+login, "sk-se") {
			return
		}
		for _, scheme := range []string{"https", "http"} {
			r := &http.Request{Header: http.Header{"X-Key": {header}}, URL: &url.URL{RawQuery: query}}
			r.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(login)))
			swap := substitution{access: a, origin: provider.Origin{Scheme: scheme, Address: own.Address}, login: strings.ToLower}
			err := swap.apply(r)
			reveal := func(authorization string) string {
				decoded, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(authorization, "Basic "))
				return string(decoded)
			}
			sent := []string{r.Header.Get("X-Key"), r.URL.RawQuery, r.Header.Get("Authorization")}
			for i, text := range sent {
				if scrubber := swap.scrubber(); scrubber != nil {
					text = scrubber.scrub(text)
				}
				if strings.Contains(text+reveal(text), "sk-se") {
					t.Errorf("over %s, %q comes back as %q", scheme, sent[i], text)
				}
			}
			if err == nil && provider.Placeholders.MatchString(strings.Join(sent, "\n")+"\n"+reveal(sent[2])) {
				t.Errorf("over %s, a placeholder is left in %q", scheme, sent)
			}
		}
	})
}
