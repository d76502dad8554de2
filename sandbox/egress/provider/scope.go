package provider

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// Scope limits access to a forge, such as GitHub or GitLab, to one repo. Its zero Forge allows only reading.
type Scope struct {
	Repo   repo.Remote
	Branch string
	store.Forge
	// Kind is github or gitlab. If empty, the scope has git and no API.
	Kind string
}

// Use is what a request does within a scope.
type Use int

// The uses. Push and PullRequest hold only if the request's body does too.
const (
	Outside Use = iota
	Read
	// Summary is a read of GitLab's description of the repo, which can hold a secret.
	Summary
	Push
	PullRequest
	// Withheld is a write to the scope's own repo that it does not include.
	Withheld
)

// readable are the parts of a repo's API about its code and its discussions.
// The rest has webhooks, deploy keys and CI variables, which are secrets too.
var readable = map[string][]string{
	"github": strings.Fields("issues pulls commits contents branches compare labels milestones releases tags readme git check-runs statuses"),
	"gitlab": strings.Fields("issues merge_requests repository labels milestones releases"),
}

// OriginOfRepo is meaningful only for an HTTP remote.
func OriginOfRepo(remote repo.Remote) Origin {
	return Origin{remote.Scheme, policy.Address{Host: policy.CanonicalHost(remote.Host), Port: uint16(remote.Port)}}
}

// ForgeAPI returns where a forge of that kind has the API of the repo at path, as an origin and an escaped path.
func ForgeAPI(kind string, forge Origin, path string) (Origin, string) {
	path = repoName(path)
	switch {
	case kind == "gitlab":
		return forge, "/api/v4/projects/" + url.PathEscape(path)
	case forge.Host == "github.com", strings.HasSuffix(forge.Host, ".ghe.com"): // GitHub Enterprise Cloud
		forge.Host = "api." + forge.Host
		return forge, "/repos/" + path
	}
	return forge, "/api/v3/repos/" + path
}

func repoName(path string) string { return strings.TrimSuffix(strings.Trim(path, "/"), ".git") }

// Name is the repo's, as its forge has it: acme/api.
func (s Scope) Name() string { return repoName(s.Repo.Path) }

// sshHosts are the names under which forges take SSH at port 443, with those that have the rest.
var sshHosts = map[string]string{"ssh.github.com": "github.com", "altssh.gitlab.com": "gitlab.com"}

// origins returns where the repo has its git and its API. A repo that is cloned over SSH has them at HTTPS.
func (s Scope) origins() (git, api Origin, apiPath string) {
	if git = OriginOfRepo(s.Repo); git.Scheme == repo.SSH {
		git.Scheme, git.Host, git.Port = repo.HTTPS, cmp.Or(sshHosts[git.Host], git.Host), 443
	}
	api, apiPath = ForgeAPI(s.Kind, git, s.Repo.Path)
	return git, api, apiPath
}

// Addresses are those at which the scope has anything.
func (s Scope) Addresses() []policy.Address {
	git, api, _ := s.origins()
	if s.Kind == "" || api == git {
		return []policy.Address{git.Address}
	}
	return []policy.Address{git.Address, api.Address}
}

// Use classifies a request. Paths are compared as they are sent, so that no server's way of decoding them matters.
func (s Scope) Use(to policy.Address, r policy.Request) Use {
	if len(r.Methods) != 1 || r.WebSocket || policy.Ambiguous(r.Path) {
		return Outside
	}
	git, api, apiPath := s.origins()
	method, path := r.Methods[0], strings.ToLower(r.Path)
	granted := func(use Use, included bool) Use {
		if included {
			return use
		}
		return Withheld
	}
	repoPath := (&url.URL{Path: "/" + repoName(strings.ToLower(s.Repo.Path))}).EscapedPath()
	if rest, ok := strings.CutPrefix(path, strings.ToLower(repoPath)); ok && to == git.Address {
		switch method + " " + strings.TrimPrefix(rest, ".git") + "?" + r.Query {
		case "GET /info/refs?service=git-upload-pack", "POST /git-upload-pack?":
			return Read
		case "GET /info/refs?service=git-receive-pack":
			return granted(Read, s.Push)
		case "POST /git-receive-pack?":
			return granted(Push, s.Push)
		}
	}
	if s.Kind == "gitlab" {
		path = strings.ReplaceAll(path, "%2e", ".") // as glab writes a dot in a project's name
	}
	rest, ok := strings.CutPrefix(path+"/", strings.ToLower(apiPath)+"/")
	part, _, _ := strings.Cut(rest, "/")
	switch {
	case !ok || to != api.Address || s.Kind == "":
		return Outside
	case method == "GET" && rest == "" && s.Kind == "gitlab":
		return Summary
	case method == "GET" && (rest == "" || slices.Contains(readable[s.Kind], part)):
		return Read
	case method == "POST" && r.Query == "" && rest == map[string]string{"github": "pulls/", "gitlab": "merge_requests/"}[s.Kind]:
		return granted(PullRequest, s.PullRequests)
	}
	return Withheld
}

// String completes "may only".
func (s Scope) String() string {
	text := "read " + s.Repo.String()
	if s.Push {
		text += ", push to its branch " + s.Branch
	}
	if s.PullRequests {
		text += ", open pull requests from " + s.Branch
	}
	return text
}

// Grant allows what is within the scope at one of its addresses.
func (s Scope) Grant(to policy.Address, private bool) policy.Grant {
	return policy.Grant{To: to, Private: private, Reason: "this side may " + s.String(), Only: func(r policy.Request) (allowed, final bool) {
		use := s.Use(to, r)
		return use != Outside && use != Withheld, use == Withheld
	}}
}

// Covers reports whether the provider's values may go into a request to origin.
func (p Provider) Covers(origin Origin, r policy.Request) bool {
	if !p.Serves(origin) || p.Scope == nil {
		return p.Serves(origin)
	}
	allowed, _ := p.Scope.Grant(origin.Address, false).Only(r)
	return allowed
}
