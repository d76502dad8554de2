package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/bastion/web"
	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	tunnelTimeout = time.Minute
	tokenVariable = "POSTERN_TUNNEL_TOKEN"
)

var (
	tokenPattern = regexp.MustCompile(`^\w{1,200}$`)
	// anyToken finds one that was typed as an argument, so that no error repeats it.
	anyToken = regexp.MustCompile(`pst_\w+`)
)

// The token is not a flag, since others can read a process's arguments.
type tunnelFlags struct {
	URL       string `arg:"" help:"The gateway's HTTP port: https://HOST for CONNECT, or wss://HOST for a WebSocket."`
	Workspace string `arg:"" name:"id" help:"The workspace's id, as token list shows it."`

	TokenFile      string `type:"path" placeholder:"FILE" help:"A file with the tunnel token (default: the variable POSTERN_TUNNEL_TOKEN)."`
	HeaderFile     string `type:"path" placeholder:"FILE" help:"A file with more headers, as Name: value lines, for a proxy that needs its own credentials."`
	CA             string `name:"ca" type:"path" placeholder:"FILE" help:"Trust these CAs instead of the system's."`
	Cert           string `type:"path" placeholder:"FILE" and:"pair" help:"A client certificate, in PEM."`
	Key            string `type:"path" placeholder:"FILE" and:"pair" help:"The private key of --cert."`
	AllowPlaintext bool   `help:"Allow sending the token without TLS to a host other than localhost."`
}

// Run joins stdin and stdout to the tunnel until the gateway ends it.
func (f *tunnelFlags) Run() error {
	gateway, err := f.gateway()
	if err != nil {
		return err
	}
	header, err := f.header()
	if err != nil {
		return err
	}
	config, err := f.tlsConfig()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), tunnelTimeout)
	defer cancel()
	conn, err := web.DialTunnel(ctx, gateway, header, config)
	if err != nil {
		return fmt.Errorf("cannot open a tunnel to %s: %w%s", gateway.Host, err, tunnelAdvice(err))
	}
	defer conn.Close()
	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		_ = link.CloseWrite(conn)
	}()
	_, _ = io.Copy(os.Stdout, conn) // ssh itself reports a connection that ends early
	return nil
}

// tunnelAdvice is the next step after a failure that came before any answer in HTTP.
func tunnelAdvice(err error) string {
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "; name the CA of the gateway's certificate with --ca"
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return "; the URL must name the gateway's HTTP port, which needs --tls-cert or a proxy that terminates TLS"
	}
	return ""
}

func (f *tunnelFlags) gateway() (*url.URL, error) {
	u, err := url.Parse(f.URL)
	switch {
	case err != nil || u.Hostname() == "" || u.User != nil || !isSecure(u) && u.Scheme != "http" && u.Scheme != "ws":
		return nil, errors.New("the gateway's URL must look like https://HOST[:PORT], or wss://HOST[:PORT] for a WebSocket")
	case !target.IsID(f.Workspace):
		return nil, errors.New("the second argument must be a workspace's id of 12 hex digits; `token list` shows it beside the token")
	case !isSecure(u) && !protocol.IsLoopback(u.Hostname()) && !f.AllowPlaintext:
		return nil, fmt.Errorf("%s:// would send the token unencrypted; use %[1]ss://, or add --allow-plaintext", u.Scheme)
	}
	u.Path = strings.TrimSuffix(strings.TrimSuffix(u.Path, "/"), web.TunnelPath) + web.TunnelPath
	return u, nil
}

func isSecure(u *url.URL) bool { return u.Scheme == "https" || u.Scheme == "wss" }

func readText(path, flag string) (string, error) {
	if path == "" {
		return "", nil
	}
	file, err := os.Open(path)
	if err != nil {
		return "", errors.New(flag + ": " + anyToken.ReplaceAllString(err.Error(), "…"))
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 1<<20))
	return textfile.Decode(text), err
}

// header's errors never repeat what a file holds.
func (f *tunnelFlags) header() (http.Header, error) {
	token, tokenErr := readText(f.TokenFile, "--token-file")
	lines, linesErr := readText(f.HeaderFile, "--header-file")
	if err := errors.Join(tokenErr, linesErr); err != nil {
		return nil, err
	} else if f.TokenFile == "" {
		token = os.Getenv(tokenVariable)
	}
	if token = strings.TrimSpace(token); !tokenPattern.MatchString(token) {
		return nil, errors.New("there is no token; put what `token create --tunnel W` prints, and nothing else, in " + tokenVariable + " or in a file for --token-file")
	}
	header := http.Header{}
	for i, line := range strings.Split(lines, "\n") {
		name, value, ok := strings.Cut(strings.TrimSpace(line), ":")
		if ok && httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
			header.Add(name, strings.TrimSpace(value))
		} else if ok || name != "" {
			return nil, fmt.Errorf("--header-file: line %d is not Name: value", i+1)
		}
	}
	header.Set(web.WorkspaceHeader, f.Workspace)
	header.Set(web.TokenHeader, token)
	return header, nil
}

func (f *tunnelFlags) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.CA != "" {
		certificates, err := readCertificates(f.CA)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM(certificates)
	}
	if f.Cert != "" {
		cert, certErr := readText(f.Cert, "--cert")
		key, keyErr := readText(f.Key, "--key")
		if err := errors.Join(certErr, keyErr); err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
