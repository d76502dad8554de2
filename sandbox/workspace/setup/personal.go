package setup

import (
	"context"
	"errors"
	"io"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// identity returns the steps that give git the owner's name and address, and the revision of their settings.
func (s *Setup) identity(owner string) (steps protocol.Prepare, revision uint64, err error) {
	values, err := store.Read(s.Store, func(tx store.Tx) (settings.Values, error) { return settings.LoadPersonal(tx, owner) })
	own := values.Workspace
	return protocol.Prepare{
		GitName: values.Get(settings.GitName), FormerNames: own.Former[settings.GitName.Name],
		GitEmail: values.Get(settings.GitEmail), FormerEmails: own.Former[settings.GitEmail.Name],
	}, own.Revision, err
}

// UpdateIdentity gives a running side its owner's git identity as it is now. It needs no lock.
func (s *Setup) UpdateIdentity(ctx context.Context, in *side.Side) error {
	steps, _, err := s.identity(in.Workspace.Owner)
	if err != nil || steps.Empty() {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
	defer cancel()
	result, err := side.Run[protocol.Prepared](ctx, in, side.Task{Name: protocol.PrepareTask, Input: side.JSON(steps), Stderr: io.Discard})
	if result.IdentityFailed {
		return errors.New("git's settings could not be written")
	}
	return err
}

// ApplyIdentity gives an agent side's commits its owner's name. Their dotfiles may hold secrets, and stay on their side.
func (s *Setup) ApplyIdentity(agentSide *side.Side) {
	if err := s.UpdateIdentity(agentSide.Life, agentSide); err != nil && agentSide.Life.Err() == nil {
		s.Log.Warn("the agent side has no git identity", "workspace", agentSide.Workspace.ID, "error", err)
	}
}

// dotfiles returns the URL to clone them from, or "".
func (s *Setup) dotfiles(owner string, progress func(string)) string {
	remote, err := store.Read(s.Store, func(tx store.Tx) (repo.Remote, error) { return settings.DotfilesRemote(tx, s.Catalog, owner) })
	if err != nil {
		progress("warning: your dotfiles are not installed: " + fault.Message(err))
	}
	if err != nil || remote == (repo.Remote{}) {
		return ""
	}
	return remote.CloneURL()
}
