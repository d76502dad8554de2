package menu

import (
	"context"
	"io"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// Session is Config for Run.
type Session struct {
	Control  *control.Control
	Actor    control.Actor
	Agent    repo.Agent
	Address  string
	Identity control.IdentityFile
	Screen   *control.Screen
	Env      map[string]string
	Progress io.Writer
}

// Run runs the program of NewProgram.
func Run(ctx context.Context, s Session) error {
	program, finish, err := NewProgram(ctx, Config{
		Control: s.Control, Actor: s.Actor, Agent: s.Agent, Address: s.Address, Identity: s.Identity, Env: s.Env, Progress: s.Progress,
		Term: s.Screen.Term, Size: s.Screen.Size, Resize: s.Screen.Resize, In: s.Screen.In, Out: s.Screen.Out,
	})
	if err != nil {
		return err
	}
	_, _ = program.Run()
	return finish()
}
