package gate

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	maxPushCommands = 1 << 20
	maxPullRequest  = 1 << 20
)

var (
	pushCommand = regexp.MustCompile(`^(?:[0-9a-f]{40}|[0-9a-f]{64}) ([0-9a-f]{40}|[0-9a-f]{64}) (\S+)$`)
	shallowLine = regexp.MustCompile(`^shallow [0-9a-f]+$`)
	// pullRequestFields leaves out those that name another repo, or merge or delete something.
	pullRequestFields = strings.Fields("title body description base head source_branch target_branch draft labels maintainer_can_modify")
)

// scopes returns those of the side's providers, or none if it has the whole forge at origin anyway.
func scopes(a *access.Access, origin provider.Origin) (found []*provider.Scope) {
	for _, p := range a.Providers {
		if p.Scope != nil {
			found = append(found, p.Scope)
		} else if p.Type.GitUser != "" && p.Serves(origin) {
			return nil
		}
	}
	return found
}

// checkScope checks the body of a push or a new pull request that a scoped provider makes possible, and puts it back.
func checkScope(a *access.Access, origin provider.Origin, request policy.Request, r *http.Request) error {
	for _, scope := range scopes(a, origin) {
		use := scope.Use(origin.Address, request)
		switch {
		case use != provider.Push && use != provider.PullRequest:
		case r.Header.Get("Content-Encoding") != "":
			return fault.New(fault.Denied, "the gate cannot check a compressed request; send it uncompressed")
		case use == provider.Push:
			return checkPush(r, scope.Branch)
		default:
			return checkPullRequest(r, scope.Branch)
		}
	}
	return nil
}

// refusedPush is answered in git's own protocol, since git shows no text for an HTTP error at this point.
type refusedPush struct {
	error
	refs         []string
	capabilities []string
}

func (e refusedPush) Unwrap() error { return e.error }

// asks reads capabilities as git does, to which push-options=no is as good as push-options.
func (e refusedPush) asks(capability string) bool {
	return slices.ContainsFunc(e.capabilities, func(c string) bool { return strings.HasPrefix(c+"=", capability+"=") })
}

func checkPush(r *http.Request, branch string) error {
	var head bytes.Buffer
	ahead := bufio.NewReader(r.Body)
	var refusal refusedPush
	err := repo.ReadPackets(io.TeeReader(io.LimitReader(ahead, maxPushCommands), &head), func(line string) bool {
		line, capabilities, _ := strings.Cut(line, "\x00")
		refusal.capabilities = append(refusal.capabilities, strings.Fields(capabilities)...)
		switch command := pushCommand.FindStringSubmatch(line); {
		case shallowLine.MatchString(line):
		case command == nil:
			refusal.error = fault.New(fault.Denied, "this side may send only ordinary, unsigned pushes; push without --signed")
		default:
			refusal.refs = append(refusal.refs, command[2])
			if command[2] != "refs/heads/"+branch || strings.Trim(command[1], "0") == "" {
				refusal.error = fault.New(fault.Denied, "this side may only push to the branch %s, and may not delete it", branch)
			}
		}
		return true
	})
	// GitLab takes them as orders to open and merge requests, and to set CI variables.
	if refusal.asks("push-options") {
		refusal.error = fault.New(fault.Denied, "this side may not send push options; push without -o")
	}
	if err != nil {
		return fault.New(fault.Denied, "the request is not a valid git push; push with git")
	} else if refusal.error != nil {
		_, _ = io.Copy(io.Discard, io.LimitReader(ahead, maxPush)) // git reads the answer only once it has sent all
		return refusal
	}
	r.Body = body{io.MultiReader(&head, ahead), r.Body}
	return nil
}

// answerPush reports false if err is not a refused push whose client takes a report.
func answerPush(w http.ResponseWriter, err error) bool {
	refusal, ok := errors.AsType[refusedPush](err)
	if !ok || len(refusal.refs) == 0 || !refusal.asks("report-status") && !refusal.asks("report-status-v2") {
		return false
	}
	lines := []string{repo.PacketLine("unpack ok\n")}
	for _, ref := range refusal.refs {
		lines = append(lines, repo.PacketLine(fmt.Sprintf("ng %.1000s postern: %s\n", ref, fault.Message(err))))
	}
	lines = append(lines, "0000")
	if refusal.asks("side-band-64k") {
		for i, line := range lines {
			lines[i] = repo.PacketLine("\x01" + line)
		}
		lines = append(lines, "0000")
	}
	w.Header().Set("Content-Type", "application/x-git-receive-pack-result")
	_, _ = io.WriteString(w, strings.Join(lines, ""))
	return true
}

// checkPullRequest sends on its own encoding of the fields, so that the forge reads what was checked.
func checkPullRequest(r *http.Request, branch string) error {
	var fields map[string]json.RawMessage
	if body, err := io.ReadAll(io.LimitReader(r.Body, maxPullRequest+1)); err != nil || len(body) > maxPullRequest || json.Unmarshal(body, &fields) != nil {
		return fault.New(fault.Denied, "the gate cannot check this request; send it as a JSON object of up to %d MiB", maxPullRequest>>20)
	}
	sources := 0
	for name, value := range fields {
		var text string
		_ = json.Unmarshal(value, &text)
		switch {
		case !slices.Contains(pullRequestFields, name):
			return fault.New(fault.Denied, "this side may not set %.40q in a pull request; it may set %s", name, strings.Join(pullRequestFields, ", "))
		case name != "head" && name != "source_branch":
		case text != branch:
			sources = -len(fields)
		default:
			sources++
		}
	}
	if sources < 1 {
		return fault.New(fault.Denied, "this side may only open a pull request from its own branch; give %q as the source, without an owner", branch)
	}
	payload, err := json.Marshal(fields)
	r.Header.Set("Content-Type", "application/json")
	r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(bytes.NewReader(payload)), int64(len(payload)), nil
	return err
}
