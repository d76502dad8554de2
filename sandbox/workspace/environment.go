package workspace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/environment/devcontainer"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// prepareTimeout is above the sum of what the sandbox itself waits for each step.
const prepareTimeout = 3 * time.Hour

func (m *Manager) environment(id string) (env store.Environment, config devcontainer.Config, err error) {
	err = m.Store.View(func(tx store.Tx) error {
		env, config, err = access.Environment(tx, id)
		return err
	})
	return env, config, err
}

func (m *Manager) saveEnvironment(env store.Environment) error {
	return m.Store.Update(func(tx store.Tx) error { return tx.Environments().Put(env) })
}

// start starts or adopts the person side, in the repo's image if it has one. If that
// does not work the user still needs a shell to mend it from, so the gateway's own is next.
func (m *Manager) start(ctx context.Context, ws store.Workspace, progress func(string)) (*run, error) {
	_, config, err := m.environment(ws.ID)
	if err != nil {
		return nil, err
	}
	if config.Image != "" {
		var r *run
		if err = m.allowImage(ctx, config.Image); err == nil {
			r, err = m.startSide(ctx, m.life, ws, store.PersonSide, config.Image, progress)
		}
		if err == nil || ctx.Err() != nil {
			return r, err
		}
		progress(fmt.Sprintf("warning: the repo's image is not used: %s. This sandbox has the gateway's own", fault.Message(err)))
		if err := m.Driver.Stop(ctx, ws.ID); err != nil {
			return nil, err
		}
	}
	return m.startSide(ctx, m.life, ws, store.PersonSide, "", progress)
}

// furnish turns a fresh sandbox with a checkout into the repo's environment. It
// may replace r with one in another image, and returns the one that runs, or nil.
func (m *Manager) furnish(ctx context.Context, s *slot, r *run, v visit) (*run, error) {
	ws := r.workspace
	env, config, err := m.environment(ws.ID)
	if err == nil && !env.Read {
		before := config.Image
		if env, config, err = m.readDevcontainer(ctx, r, env, s.progress.say); err != nil {
			return r, err
		}
		if config.Image != before {
			r.close(nil)
			if err := m.Driver.Stop(ctx, ws.ID); err != nil {
				return nil, err
			}
			if r, err = m.start(ctx, ws, s.progress.say); err != nil {
				return nil, err
			}
		} else if env.Config != nil {
			m.Refresh(ws.ID)
		}
	}
	if err != nil {
		return r, err
	}

	var steps protocol.Prepare
	if !env.Personal {
		if steps, err = m.personalSteps(ws.Owner, s.progress.say); err != nil {
			return r, err
		}
	}
	hook := func(name string, commands []devcontainer.Command, lasting bool) {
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
		if err := m.saveEnvironment(begun); err != nil {
			return r, err
		}
	}
	err = m.prepare(ctx, r, steps, plain.Progress(&s.progress), v.Visitor)
	if !env.Created || !env.Personal {
		env.Created, env.Personal = true, true
		err = errors.Join(err, m.saveEnvironment(env))
	}
	if steps.Dotfiles != "" {
		m.Refresh(ws.ID) // takes back the access to their repo
	}
	return r, err
}

func (m *Manager) prepare(ctx context.Context, r *run, steps protocol.Prepare, progress io.Writer, v Visitor) error {
	if steps.GitName+steps.GitEmail+steps.Dotfiles == "" && len(steps.VSCodeSettings)+len(steps.Hooks) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, prepareTimeout)
	defer cancel()
	_, err := runTask[struct{}](ctx, m, r, task{name: protocol.PrepareTask, input: encode(steps), stderr: progress, agent: v.Agent})
	if err != nil && r.life.Err() == nil && ctx.Err() == nil {
		_, _ = fmt.Fprintln(progress, "postern: warning: the workspace's set-up was cut short; `workspace rebuild` runs it again")
		return nil
	}
	return err
}

// prepareAgent gives the agent's commits its owner's name. Their dotfiles may hold secrets, and stay on their side.
func (m *Manager) prepareAgent(agent *run) {
	steps, err := m.personalSteps(agent.workspace.Owner, func(string) {})
	if err == nil {
		err = m.prepare(agent.life, agent, protocol.Prepare{GitName: steps.GitName, GitEmail: steps.GitEmail}, io.Discard, Visitor{})
	}
	if err != nil && agent.life.Err() == nil {
		m.Log.Warn("the agent side has no git identity", "workspace", agent.workspace.ID, "error", err)
	}
}

func (m *Manager) personalSteps(owner string, progress func(string)) (protocol.Prepare, error) {
	values, err := store.Read(m.Store, func(tx store.Tx) (settings.Values, error) { return settings.LoadPersonal(tx, owner) })
	steps := protocol.Prepare{GitName: values.Get(settings.GitName), GitEmail: values.Get(settings.GitEmail)}
	if name := values.Get(settings.Dotfiles); name != "" {
		if remote, err := m.Access.Catalog.Find(name); err != nil {
			progress("warning: your dotfiles are not installed: " + fault.Message(err))
		} else {
			steps.Dotfiles = remote.CloneURL()
		}
	}
	return steps, err
}

// readDevcontainer stores what the checkout's file asks for. One that cannot be understood leaves what was stored.
func (m *Manager) readDevcontainer(ctx context.Context, r *run, env store.Environment, progress func(string)) (store.Environment, devcontainer.Config, error) {
	file, err := runTask[protocol.DevcontainerFile](ctx, m, r, task{name: protocol.DevcontainerTask})
	if err != nil {
		return env, devcontainer.Config{}, err
	}
	readIDEFile(r.workspace, &env, file.IDE, progress)
	name, problem := plain.Clip(file.Path, 200), plain.Clip(file.Problem, 200)
	if env.Read = true; name == "" {
		env.Config = nil
	} else if problem == "" {
		config, err := devcontainer.Parse(file.Content, fileVariables(r.workspace))
		if err == nil {
			env.Config = encode(config)
		} else {
			problem = fault.Message(err)
		}
		for _, notice := range slices.Concat(config.Notices, editorNotices(config)) {
			progress(name + ": " + notice)
		}
	}
	if problem != "" {
		progress(fmt.Sprintf("warning: %s is not applied: %s. Once it is mended, run `workspace rebuild %s`", name, problem, r.workspace.Name()))
	}
	if err := m.saveEnvironment(env); err != nil {
		return env, devcontainer.Config{}, err
	}
	return m.environment(r.workspace.ID)
}

func fileVariables(ws store.Workspace) devcontainer.Variables {
	return devcontainer.Variables{Checkout: protocol.CheckoutDir, Basename: path.Base(ws.Repo), ID: ws.ID}
}

// editorNotices name what only the user's own client can act on.
func editorNotices(config devcontainer.Config) (notices []string) {
	if len(config.Ports) > 0 {
		notices = append(notices, "its forwardPorts are in the Host block that `ssh-config` prints")
	}
	if extensions := config.VSCode.Extensions; len(extensions) > 0 {
		notices = append(notices, plain.Clip("your editor has to install its extensions: "+strings.Join(extensions, " "), 1000))
	}
	return notices
}

// Rebuild puts a workspace to sleep, so that its next wake reads devcontainer.json again and runs all of its hooks.
func (m *Manager) Rebuild(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, func() error {
		env, _, err := m.environment(id)
		if err == nil {
			err = m.settle(id, nil)
		}
		if env.Read, env.Created = false, false; err != nil {
			return err
		}
		return m.saveEnvironment(env)
	})
}
