// Package setup turns a fresh sandbox into the repo's and the user's environment: the
// image, the first clone, devcontainer.json's hooks, the git identity and the dotfiles.
package setup

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/image"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

const cloneTimeout, resetTimeout = 2 * time.Hour, 10 * time.Minute

// Setup is called with the workspace's lock held.
type Setup struct {
	// Life ends the sides that are started.
	Life     context.Context
	Store    *store.Store
	Catalog  *repo.Catalog
	Images   *image.Policy
	Launcher *side.Launcher
	Log      *slog.Logger
}

func (s *Setup) load(id string) (env store.Environment, config protocol.Devcontainer, err error) {
	err = s.Store.View(func(tx store.Tx) error {
		env, config, err = access.Environment(tx, id)
		return err
	})
	return env, config, err
}

func (s *Setup) save(env store.Environment) error {
	return s.Store.Update(func(tx store.Tx) error { return tx.Environments().Put(env) })
}

// Unfinished reports whether a workspace's first set-up is known not to have ended.
func (s *Setup) Unfinished(id string) bool {
	env, _, err := s.load(id)
	return err == nil && !env.Personal
}

func (s *Setup) edit(id string, change func(*store.Environment)) error {
	return s.Store.Update(func(tx store.Tx) error {
		env, err := tx.Environments().GetOr(store.Environment{Workspace: id})
		if err != nil {
			return err
		}
		change(&env)
		return tx.Environments().Put(env)
	})
}

// Reset empties a stopped workspace's layers, and makes the next Apply read devcontainer.json again and run all of its hooks.
// The record comes first, so that no crash leaves an empty layer whose hooks count as done.
func (s *Setup) Reset(id string) error {
	if err := s.edit(id, func(env *store.Environment) { env.Read, env.Created, env.Layer.Notice = false, false, "" }); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.Life, resetTimeout)
	defer cancel()
	return s.resetLayer(ctx, id)
}

// Start starts or adopts the person side, in the repo's image if it has one. If that does
// not work the user still needs a shell to fix it from, so the default image is next.
func (s *Setup) Start(ctx context.Context, ws store.Workspace, ownership *side.Ownership, progress func(string)) (*side.Side, error) {
	env, config, err := s.load(ws.ID)
	if err != nil {
		return nil, err
	}
	start := func(image string) (*side.Side, error) {
		return s.Launcher.Start(ctx, s.Life, side.Spec{Workspace: ws, Name: store.PersonSide, Image: image, Ownership: ownership}, progress)
	}
	if config.Image != "" {
		var person *side.Side
		if err = s.Images.Allow(ctx, config.Image); err == nil {
			person, err = start(config.Image)
		}
		problem := ""
		if err != nil {
			problem = fmt.Sprintf("the repo's image is not used: %s. This sandbox uses the default image", fault.Message(err))
		}
		if problem != env.ImageProblem && ctx.Err() == nil {
			_ = s.edit(ws.ID, func(env *store.Environment) { env.ImageProblem = problem }) // it is only a notice
		}
		if err == nil || ctx.Err() != nil {
			return person, err
		}
		progress("warning: " + problem)
		if err := s.Launcher.Driver.Stop(ctx, ws.ID); err != nil {
			return nil, err
		}
	}
	person, err := start("")
	return person, s.blameLayer(ctx, ws, err)
}

// Clone has the sandbox make its first clone.
func (s *Setup) Clone(ctx context.Context, person *side.Side, keyAgent repo.Agent, progress io.Writer) error {
	ctx, cancel := context.WithTimeoutCause(ctx, cloneTimeout, fault.New(fault.Unavailable, "the clone took more than %s; check the repo's server, then log in again", cloneTimeout))
	defer cancel()
	request := protocol.Checkout{URL: person.Remote.CloneURL(), Branch: person.Workspace.Branch, Base: person.Workspace.Base}
	if person.Remote.Scheme == repo.File {
		request.PathPrefix = "http://" + repo.PathHost
	}
	result, err := side.Run[protocol.CheckoutResult](ctx, person, side.Task{Name: protocol.CheckoutTask, Input: side.JSON(request), Stderr: plain.Progress(progress), Agent: keyAgent})
	if err == nil && result.Problem != "" {
		return fault.New(fault.Unavailable, "%s", plain.Line(plain.Clip(result.Problem, 1000)))
	} else if err != nil || !result.LargeFiles {
		return err
	}
	return s.edit(person.Workspace.ID, func(env *store.Environment) { env.LargeFiles = true })
}

// Apply sets up a sandbox that has its checkout. It may replace person with
// a side in another image, and returns the one that runs, or nil.
func (s *Setup) Apply(ctx context.Context, person *side.Side, keyAgent repo.Agent, progress *events.Progress) (*side.Side, error) {
	env, config, err := s.load(person.Workspace.ID)
	if err != nil {
		return person, err
	}
	if env.Layer.Restored { // a start prepares the account and /run for what the layer holds
		if person, err = s.restart(ctx, person, false, progress.Line); err != nil {
			return nil, err
		}
	}
	if !env.Read {
		if person, err = s.applyDevcontainer(ctx, person, env, config.Image, progress.Line); err != nil {
			return person, err
		}
	} else if env.Problem != "" {
		progress.Line("warning: " + Warning(person.Workspace, env.Problem))
	}
	_ = s.trackLayer(ctx, person.Workspace, env.Layer) // it is only for a notice, and a full disk must not keep the user out
	return person, s.runSteps(ctx, person, keyAgent, progress)
}
