package image

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

const (
	trialTimeout   = time.Minute
	maxTrialOutput = 4096
	// pullLock is no workspace's id. It lets one pull run at a time, and makes a shutdown wait for it.
	pullLock = "image"
)

// Puller fetches an image ahead of need, and tries it in a sandbox of no workspace.
type Puller struct {
	Life     context.Context
	Locks    *oplock.Locks
	Launcher *side.Launcher
	Gate     *gate.Gate
	Mode     policy.Mode
}

// Pulled describes an image that works.
type Pulled struct {
	Nodes int
	Git   string // as `git --version` prints it
}

// Pull is for admins, since it trusts the image's registry. It shows that user could work in the image.
func (p *Puller) Pull(ctx context.Context, name, user string, out io.Writer) (pulled Pulled, err error) {
	ctx, cancel := contexts.Either(ctx, p.Life)
	defer cancel()
	if p.Locks.Busy(pullLock) {
		_, _ = out.Write(events.ProgressLine("waiting for another image pull to end"))
	}
	lock, err := p.Locks.Acquire(ctx, pullLock)
	if err != nil {
		return pulled, err
	}
	defer lock.Release()
	l := p.Launcher
	defer l.Events.FollowProgress(pullLock, out)()
	progress := l.Events.Progress(pullLock).Line

	progress("pulling " + name)
	p.Gate.TrustRegistry(registryOf(name))
	if pulled.Nodes, err = l.Driver.Pull(ctx, name, progress); err != nil {
		return pulled, err
	}
	progress("trying it in a sandbox")
	id := "trial-" + strings.ToLower(rand.Text()[:8])
	defer func() { err = errors.Join(err, l.Stop(id)) }()
	// If this gateway is killed, the supervisor soon ends by itself.
	boot := protocol.Boot{Side: l.Ring.Side(id, store.PersonSide), User: user, OrphanTimeout: trialTimeout, Skew: l.Skew}
	if _, err := l.Launch(ctx, sandbox.Spec{ID: id, Hostname: "trial", Boot: boot, Image: name, Trial: true}, p.Mode, progress); err != nil {
		return pulled, err
	}
	pulled.Git, err = p.tryGit(ctx, id, boot)
	return pulled, err
}

// tryGit uses the shell, git, the checkout and the home, as a first login would.
func (p *Puller) tryGit(ctx context.Context, id string, boot protocol.Boot) (version string, err error) {
	const script = `exec 2>&1; command -v git >/dev/null || { echo it has no git; exit 1; }; git init -q . >/dev/null && git status >/dev/null && : >~/trial && git --version`
	ctx, cancel := context.WithTimeout(ctx, trialTimeout)
	defer cancel()
	var output []byte
	defer func() {
		lines := strings.Split(strings.TrimSpace(string(output)), "\n")
		if version = plain.Line(plain.Clip(lines[len(lines)-1], 200)); err != nil && version != "" {
			err = fault.Wrap(err, fault.Invalid, "the image does not work as a workspace: %s. It needs a shell and git; add them, and pull it again", version)
		} else if err != nil {
			err = fault.Wrap(err, fault.Unavailable, "the trial sandbox gave no answer; check that the image's shell starts, and pull it again")
		}
	}()
	transport, err := p.Launcher.Driver.Dial(ctx, id)
	if err != nil {
		return "", err
	}
	conn, err := link.Open(ctx, transport, boot.Side, p.Launcher.Ring.Link, protocol.Hello{Session: &protocol.Session{Unconfined: true}})
	if err != nil {
		return "", err
	}
	session, err := side.Client(ctx, conn).NewSession()
	if err != nil {
		return "", err
	}
	stdout, err := session.StdoutPipe()
	if err := errors.Join(err, session.Start(script)); err != nil {
		return "", err
	}
	output, err = io.ReadAll(io.LimitReader(stdout, maxTrialOutput))
	return "", errors.Join(err, session.Wait())
}
