package setup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
)

// prepareTimeout is above the sum of what the sandbox itself waits for each step.
const prepareTimeout = 3 * time.Hour

// runSteps runs the personal steps and the creation hooks if they have not run yet, and the start hook.
func (s *Setup) runSteps(ctx context.Context, person *side.Side, keyAgent repo.Agent, progress *events.Progress) error {
	env, config, err := s.load(person.Workspace.ID)
	if err != nil {
		return err
	}
	ws := person.Workspace
	steps, revision, err := s.identity(ws.Owner)
	switch {
	case err != nil:
		return err
	case !env.Personal:
		steps.Dotfiles = s.dotfiles(ws.Owner, progress.Line)
	case env.Identity == revision:
		steps = protocol.Prepare{}
	}
	steps.LargeFiles = env.LargeFiles
	hook := func(name string, commands []protocol.Command, lasting bool) {
		if len(commands) > 0 {
			steps.Hooks = append(steps.Hooks, protocol.Hook{Name: name, Commands: commands, Lasting: lasting, Once: lasting, Workspace: ws.Ref()})
		}
	}
	if !env.Created {
		steps.VSCodeSettings = config.VSCode.Settings
		hook("onCreateCommand", config.OnCreate, false)
		hook("updateContentCommand", config.UpdateContent, false)
		hook("postCreateCommand", config.PostCreate, false)
	}
	hook("postStartCommand", config.PostStart, true)
	if env.LargeFiles || !env.Created && len(steps.Hooks) > 0 {
		begun := env
		begun.Created, begun.LargeFiles = true, false
		if err := s.save(begun); err != nil {
			return err
		}
	}
	applied, err := prepare(ctx, person, steps, keyAgent, plain.Progress(progress))
	if !env.Created || !env.Personal || env.LargeFiles || env.Identity != revision {
		env.Created, env.Personal, env.LargeFiles = true, true, false
		if applied {
			env.Identity = revision
		}
		err = errors.Join(err, s.save(env))
	}
	// Hooks can take long enough for the owner to change it meanwhile.
	if _, now, _ := s.identity(ws.Owner); err == nil && now > revision {
		_ = s.UpdateIdentity(ctx, person) // else the next wake does it
	}
	if steps.Dotfiles != "" {
		s.Launcher.Guards.Refresh(person.Workspace.ID) // takes back the access to their repo
	}
	return err
}

// prepare reports whether the git identity, if the steps have one, is now in place.
func prepare(ctx context.Context, in *side.Side, steps protocol.Prepare, keyAgent repo.Agent, progress io.Writer) (applied bool, err error) {
	if steps.Empty() {
		return true, nil
	}
	ctx, cancel := context.WithTimeout(ctx, prepareTimeout)
	defer cancel()
	result, err := side.Run[protocol.Prepared](ctx, in, side.Task{Name: protocol.PrepareTask, Input: side.JSON(steps), Stderr: progress, Agent: keyAgent})
	if err != nil && in.Life.Err() == nil && ctx.Err() == nil {
		_, _ = fmt.Fprintf(progress, "postern: warning: the workspace's set-up was cut short; `workspace rebuild %s` runs it again\n", in.Workspace.Ref())
		return false, nil
	}
	return err == nil && !result.IdentityFailed, err
}
