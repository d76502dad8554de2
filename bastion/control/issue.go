package control

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

const (
	issueTimeout = 30 * time.Second
	maxIssue     = 4 << 20
)

// GitLab sets a project's pages apart with /-/, and GitHub does not.
var issuePath = regexp.MustCompile(`^((?:/\w[\w.-]*)(?:/\.?\w[\w.-]*)+)(/-)?/(?:issues|work_items)/(\d+)/?$`)

// readIssue fetches an issue from the workspace's GitHub or GitLab host, as a prompt. The
// gateway does it, with the person side's provider, so the agent needs no access to the tracker.
func (a *Agents) readIssue(ctx context.Context, ws store.Workspace, address string) (string, error) {
	remote, err := repo.Parse(ws.URL)
	if err != nil {
		return "", err
	}
	u, err := url.Parse(address)
	if err != nil {
		u = new(url.URL)
	}
	forge, ok := provider.OriginOf(u)
	parts := issuePath.FindStringSubmatch(u.Path)
	if !ok || parts == nil || forge.Host != provider.OriginOfRepo(remote).Host {
		return "", fault.New(fault.Invalid, "--issue takes the URL of a GitHub or GitLab issue on the same host as the workspace's repo; for any other issue, give its text on stdin")
	}
	kind := map[string]string{"": "github", "/-": "gitlab"}[parts[2]]
	api, path := provider.ForgeAPI(kind, forge, parts[1])

	ctx, cancel := context.WithTimeout(ctx, issueTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, api.String()+path+"/issues/"+parts[3], nil)
	if err != nil {
		return "", err
	}
	attached, err := store.Read(a.store, func(tx store.Tx) ([]store.Provider, error) { return access.Attached(tx, ws.Owner, personScope(ws.ID)) })
	if err != nil {
		return "", err
	}
	key := ""
	for _, record := range attached {
		if p := a.access.Open(record); key == "" && p != nil && p.Type.Name == kind && p.Serves(api) {
			key = p.Key()
			request.Header.Set("Authorization", "Bearer "+key)
		}
	}
	// A transport alone follows no redirect, so the key goes nowhere else.
	response, err := (&http.Transport{
		DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: a.lister.Roots},
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return a.lister.Dial(ctx, remote, address)
		},
	}).RoundTrip(request)
	if err != nil && fault.KindOf(err) == fault.Internal {
		return "", fault.New(fault.Unavailable, "the gateway got no answer from %s; try again, or give the issue's text on stdin", api)
	} else if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var issue struct{ Title, Body, Description string }
	if response.StatusCode != http.StatusOK || json.NewDecoder(io.LimitReader(response.Body, maxIssue)).Decode(&issue) != nil || issue.Title == "" {
		return "", fault.New(fault.NotFound, "the issue was not found, or is private (HTTP %d); check its URL, or attach a %s provider to the workspace", response.StatusCode, kind)
	}
	return fmt.Sprintf("Resolve the issue %s: %s\n\n%s", forge.String()+u.Path, plain.Clip(issue.Title, 1000), plain.Clip(issue.Body+issue.Description, MaxPrompt)), nil
}
