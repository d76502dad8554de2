package checkout

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	originRefs = "refs/remotes/origin/"
	// startRef marks the tag or commit that a workspace was made at. The remote has it, though perhaps on no branch.
	startRef = "refs/postern/start"
	// minAbbreviation is git's own default. Shorter names, such as a ticket's number, would match commits by chance.
	minAbbreviation = 7
)

var hexName = regexp.MustCompile(`^[0-9a-fA-F]{4,64}$`)

// checkOut takes the name for a branch, else a tag, else a commit, else a new branch.
func checkOut(g git, request protocol.Checkout) error {
	name := request.Branch
	if g.has(originRefs + name) {
		return g.run("checkout", "--quiet", "--force", "--track", "-B", name, originRefs+name, "--")
	}
	// A plain `git push` then publishes a new branch.
	if err := g.run("config", "push.autoSetupRemote", "true"); err != nil {
		return err
	}
	if kind, target, err := findFixed(g, name); err != nil {
		return err
	} else if target != "" {
		g.say("%s is a %s, so you are on no branch; to keep new commits, start one with: git switch -c NAME", name, kind)
		return errors.Join(g.run("checkout", "--quiet", "--force", "--detach", target, "--"), g.run("update-ref", startRef, "HEAD"))
	}
	for _, base := range []struct{ ref, name string }{{originRefs + request.Base, request.Base}, {"HEAD", "its HEAD"}} {
		if g.has(base.ref) {
			g.say("the repo has no branch %s, so it is created from %s", name, base.name)
			return g.run("checkout", "--quiet", "--force", "--no-track", "-B", name, base.ref, "--")
		}
	}
	return g.run("symbolic-ref", "HEAD", "refs/heads/"+name) // the repo is empty
}

// findFixed returns the tag or the commit of that name. target is empty if there is neither.
func findFixed(g git, name string) (kind, target string, err error) {
	for _, tag := range []string{name, strings.TrimPrefix(strings.TrimPrefix(name, "refs/"), "tags/")} {
		if ref := "refs/tags/" + tag; g.run("show-ref", "--quiet", "--verify", ref) != nil {
			continue
		} else if g.has(ref) {
			return "tag", ref, nil
		}
		return "", "", errors.New("that tag is not on a commit")
	}
	if !hexName.MatchString(name) {
		return "", "", nil
	}
	name = strings.ToLower(name)
	if len(name) == 40 || len(name) == 64 {
		// A clone lacks commits that are on no branch or tag, such as those of a fork's pull request.
		if !g.has(name) && (g.run("fetch", "--quiet", "origin", name) != nil || !g.has(name)) {
			return "", "", errors.New("the repo has no such commit")
		}
		return "commit", name, nil
	}
	objects, err := g.output("rev-parse", "--disambiguate="+name)
	switch commits := slices.DeleteFunc(strings.Fields(objects), func(id string) bool { return !g.has(id) }); {
	case len(commits) == 0:
	case len(name) < minAbbreviation:
		g.say("%s is taken for a branch; to open the commit that starts so, give at least %d digits: %.12s", name, minAbbreviation, commits[0])
	case len(commits) > 1:
		return "", "", fmt.Errorf("several commits start so: %s", plain.Clip(strings.Join(commits, ", "), 300))
	default:
		return "commit", commits[0], nil
	}
	return "", "", err
}
