package repo

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/forge"
	"github.com/postern-ssh/postern/store"
)

// listTimeout leaves time to touch a security key behind a forwarded agent.
const listTimeout = time.Minute

// Lister asks a repo for its branches. The gateway does this itself, because a
// workspace's id depends on the answer and a missing repo must leave nothing behind.
type Lister struct {
	Store *store.Store
	// Dial reaches address on behalf of remote, under the gate's address checks.
	Dial func(ctx context.Context, remote Remote, address string) (net.Conn, error)
	// Roots verify HTTPS remotes; nil means the system's.
	Roots *x509.CertPool
	// KnownHostsFile, if set, holds the only SSH host keys to trust. Otherwise a
	// remote's key is pinned when it is first seen.
	KnownHostsFile string
	// Private is as in Catalog.
	Private []string
}

// Agent opens a connection to the user's forwarded SSH agent. It is nil for a caller that cannot have one.
type Agent func(ctx context.Context) (io.ReadWriteCloser, error)

// Branches uses agent only for an SSH remote, and credential only for an HTTP one.
func (l *Lister) Branches(ctx context.Context, remote Remote, agent Agent, credential forge.Credential) (branches Branches, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, listTimeout, fmt.Errorf("no answer within %s", listTimeout))
	defer cancel()
	switch remote.Scheme {
	case File:
		return PathBranches(ctx, remote.Path, l.Private)
	case SSH:
		branches, err = l.overSSH(ctx, remote, agent)
	default:
		branches, err = l.overHTTP(ctx, remote, credential)
		// A public repo needs no token, so one that has expired must not stand in its way.
		if fault.KindOf(err) == fault.Denied && credential.Authorization != "" {
			if public, refused := l.overHTTP(ctx, remote, forge.Credential{}); refused == nil {
				return public, nil
			}
		}
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil && fault.KindOf(err) == fault.Internal {
		err = fault.New(fault.Unavailable, "cannot read the repo %s: %v. Check that its server is up and the URL is right, then try again", remote, err)
	}
	return branches, err
}

func (l *Lister) overHTTP(ctx context.Context, remote Remote, credential forge.Credential) (Branches, error) {
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: l.Roots},
		DialContext:     func(ctx context.Context, _, address string) (net.Conn, error) { return l.Dial(ctx, remote, address) },
	}
	defer transport.CloseIdleConnections()
	ctx, closeBodies := context.WithCancel(ctx)
	defer closeBodies()

	base := remote.String()
	call := func(method, path, body string) (io.Reader, error) {
		request, err := http.NewRequestWithContext(ctx, method, base+path, strings.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("Git-Protocol", "version=2")
		request.Header.Set("User-Agent", "git/2 (postern)") // some forges speak git only to agents that start so
		if body != "" {
			request.Header.Set("Content-Type", "application/x-git-upload-pack-request")
		}
		response, err := (&http.Client{Transport: authorizing{transport, remote, credential.Authorization}}).Do(request)
		if err != nil {
			return nil, errors.Unwrap(err) // without url.Error's repetition of the URL
		}
		context.AfterFunc(ctx, func() { _ = response.Body.Close() })
		if response.StatusCode == http.StatusOK {
			if !strings.HasPrefix(response.Header.Get("Content-Type"), "application/x-git-upload-pack-") {
				return nil, fault.New(fault.Unavailable, "%s returned a web page or a plain file instead of git's smart protocol. Check that this is the clone URL, and that it does not lead to a sign-in page", remote)
			}
			// As in git, the first request's redirect moves the repo for the second.
			base = strings.TrimSuffix(response.Request.URL.String(), path)
			return response.Body, nil
		}
		origin := Remote{Scheme: remote.Scheme, Host: remote.Host, Port: remote.Port}
		if err := credential.Explain(origin.String(), remote.Path, response.StatusCode); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("the server answered HTTP %d", response.StatusCode)
	}
	greeting, err := call(http.MethodGet, "/info/refs?service=git-upload-pack", "")
	if err != nil {
		return Branches{}, err
	}
	return readBranches(greeting, func(request string) (io.Reader, error) { return call(http.MethodPost, "/git-upload-pack", request) })
}

// authorizing adds the header for the remote's own origin only. net/http would
// carry it along a redirect to a subdomain, another port or plain HTTP.
type authorizing struct {
	next   http.RoundTripper
	remote Remote
	value  string
}

func (a authorizing) RoundTrip(request *http.Request) (*http.Response, error) {
	if to, err := Parse(request.URL.Scheme + "://" + request.URL.Host + "/repo"); err == nil && a.value != "" &&
		to.Scheme == a.remote.Scheme && to.Address() == a.remote.Address() {
		request = request.Clone(request.Context())
		request.Header.Set("Authorization", a.value)
	}
	return a.next.RoundTrip(request)
}

// queryUploadPack reads the branches from a local or remote upload-pack process.
func queryUploadPack(stdin io.WriteCloser, stdout io.Reader) (Branches, error) {
	defer stdin.Close()
	return readBranches(stdout, func(request string) (io.Reader, error) {
		_, err := io.WriteString(stdin, request)
		return stdout, err
	})
}
