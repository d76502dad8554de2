package workspace

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const (
	trialTimeout   = time.Minute
	maxTrialOutput = 4096
)

// Image returns what new sandboxes are made from, or nothing for the host's own tools.
func (m *Manager) Image() (string, error) {
	return store.Read(m.Store, func(tx store.Tx) (string, error) { return tx.DefaultImage(m.Driver.Image()) })
}

// SetImage changes what new sandboxes are made from. Running ones keep theirs.
func (m *Manager) SetImage(tx store.Tx, image string) error {
	return tx.SetDefaultImage(m.Driver.Image(), image)
}

// Pulled describes an image that works.
type Pulled struct {
	Nodes int
	Git   string // as `git --version` prints it
}

// PullImage fetches image ahead of need, and shows with a sandbox of no workspace that user could work in it.
func (m *Manager) PullImage(ctx context.Context, image, user string, progress io.Writer) (pulled Pulled, err error) {
	// One slot for all, which no workspace's id names, lets one pull run at a time and makes Close wait for it.
	s, err := m.hold("image")
	if err != nil {
		return pulled, err
	}
	defer m.drop(s)
	ctx, cancel := either(ctx, m.life)
	defer cancel()
	if len(s.turn) > 0 {
		_, _ = io.WriteString(progress, "postern: waiting for another image pull to end\n")
	}
	if err := m.takeTurn(ctx, s); err != nil {
		return pulled, err
	}
	defer s.endTurn()
	defer s.progress.join(progress)()

	s.progress.say("pulling " + image)
	m.Gate.VouchRegistry(registryOf(image)) // only an admin gets here
	if pulled.Nodes, err = m.Driver.Pull(ctx, image, s.progress.say); err != nil {
		return pulled, err
	}
	s.progress.say("trying it in a sandbox")
	id := "trial-" + strings.ToLower(rand.Text()[:8])
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
		defer cancel()
		err = errors.Join(err, m.Driver.Stop(ctx, id))
	}()
	// If this gateway is killed, the supervisor soon ends by itself.
	boot := protocol.Boot{Side: m.Ring.Side(id, store.PersonSide), User: user, OrphanTimeout: trialTimeout, Skew: m.Skew}
	if _, err := m.launch(ctx, sandbox.Spec{ID: id, Hostname: "trial", Boot: boot, Image: image, Trial: true}, m.Access.Mode, s.progress.say); err != nil {
		return pulled, err
	}
	pulled.Git, err = m.tryGit(ctx, id, boot)
	return pulled, err
}

// tryGit uses the shell, git, the checkout and the home, as a first login would.
func (m *Manager) tryGit(ctx context.Context, id string, boot protocol.Boot) (version string, err error) {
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
	transport, err := m.Driver.Dial(ctx, id)
	if err != nil {
		return "", err
	}
	conn, err := link.Open(ctx, transport, boot.Side, m.Ring.Link, protocol.Hello{Session: &protocol.Session{Unconfined: true}})
	if err != nil {
		return "", err
	}
	session, err := Client(ctx, conn).NewSession()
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
