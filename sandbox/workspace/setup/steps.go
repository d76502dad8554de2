package setup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// prepareTimeout is above the sum of what the sandbox itself waits for each step.
const prepareTimeout = 3 * time.Hour

// runSteps runs the personal steps and the creation hooks if they have not run yet, and the start hook.
func (s *Setup) runSteps(ctx context.Context, person *side.Side, keyAgent repo.Agent, progress *events.Progress) error {
	env, config, err := s.load(person.Workspace.ID)
	if err != nil {
		return err
	}
	var steps protocol.Prepare
	if !env.Personal {
		if steps, err = s.personalSteps(person.Workspace.Owner, progress.Line); err != nil {
			return err
		}
	}
	hook := func(name string, commands []protocol.Command, lasting bool) {
		if len(commands) > 0 {
			steps.Hooks = append(steps.Hooks, protocol.Hook{Name: name, Commands: commands, Lasting: lasting, Once: lasting})
		}
	}
	if !env.Created {
		steps.VSCodeSettings = config.VSCode.Settings
		hook("onCreateCommand", config.OnCreate, false)
		hook("updateContentCommand", config.UpdateContent, false)
		hook("postCreateCommand", config.PostCreate, false)
	}
	hook("postStartCommand", config.PostStart, true)
	if !env.Created && len(steps.Hooks) > 0 {
		begun := env
		begun.Created = true
		if err := s.save(begun); err != nil {
			return err
		}
	}
	err = prepare(ctx, person, steps, keyAgent, plain.Progress(progress))
	if !env.Created || !env.Personal {
		env.Created, env.Personal = true, true
		err = errors.Join(err, s.save(env))
	}
	if steps.Dotfiles != "" {
		s.Launcher.Guards.Refresh(person.Workspace.ID) // takes back the access to their repo
	}
	return err
}

// ApplyIdentity gives an agent side's commits its owner's name. Their dotfiles may hold secrets, and stay on their side.
func (s *Setup) ApplyIdentity(agentSide *side.Side) {
	steps, err := s.personalSteps(agentSide.Workspace.Owner, func(string) {})
	if err == nil {
		err = prepare(agentSide.Life, agentSide, protocol.Prepare{GitName: steps.GitName, GitEmail: steps.GitEmail}, nil, io.Discard)
	}
	if err != nil && agentSide.Life.Err() == nil {
		s.Log.Warn("the agent side has no git identity", "workspace", agentSide.Workspace.ID, "error", err)
	}
}

func (s *Setup) personalSteps(owner string, progress func(string)) (protocol.Prepare, error) {
	values, err := store.Read(s.Store, func(tx store.Tx) (settings.Values, error) { return settings.LoadPersonal(tx, owner) })
	steps := protocol.Prepare{GitName: values.Get(settings.GitName), GitEmail: values.Get(settings.GitEmail)}
	if name := values.Get(settings.Dotfiles); name != "" {
		if remote, err := s.Catalog.Find(name); err != nil {
			progress("warning: your dotfiles are not installed: " + fault.Message(err))
		} else {
			steps.Dotfiles = remote.CloneURL()
		}
	}
	return steps, err
}

func prepare(ctx context.Context, in *side.Side, steps protocol.Prepare, keyAgent repo.Agent, progress io.Writer) error {
	if steps.GitName+steps.GitEmail+steps.Dotfiles == "" && len(steps.VSCodeSettings)+len(steps.Hooks) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, prepareTimeout)
	defer cancel()
	_, err := side.Run[struct{}](ctx, in, side.Task{Name: protocol.PrepareTask, Input: side.JSON(steps), Stderr: progress, Agent: keyAgent})
	if err != nil && in.Life.Err() == nil && ctx.Err() == nil {
		_, _ = fmt.Fprintln(progress, "postern: warning: the workspace's set-up was cut short; `workspace rebuild` runs it again")
		return nil
	}
	return err
}
