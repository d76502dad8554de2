package control

import (
	"context"
	"errors"
	"io"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/setup"
	"github.com/postern-ssh/postern/store"
)

// ForwardedPort is one of the forwardPorts in devcontainer.json.
type ForwardedPort = protocol.Port

// Environment is what a workspace took from its repo's devcontainer.json.
type Environment struct {
	Image      string          `json:"image"` // empty for the gateway's own
	Ports      []ForwardedPort `json:"ports"`
	Extensions []string        `json:"extensions"`
	// Notices name what the file asks for and Postern does not do. If it was not applied at all, the first says why.
	Notices []string `json:"notices"`
	// LayerChanged is set if files outside the checkout and the homes have been changed. A rebuild discards those changes.
	LayerChanged bool `json:"layer_changed"`
}

// Environment is as of the workspace's creation or last rebuild.
func (w *Workspaces) Environment(actor Actor, workspace string) (Environment, error) {
	ws, err := w.finder.find(actor, workspace)
	if err != nil {
		return Environment{}, err
	}
	changed := w.manager.Setup.LayerChanged(w.manager.Life, ws.ID)
	return store.Read(w.store, func(tx store.Tx) (Environment, error) {
		env, config, err := access.Environment(tx, ws.ID)
		ide, ideErr := access.IDE(tx, ws.ID)
		notices := []string{}
		if env.Problem != "" {
			notices = append(notices, setup.Warning(ws, env.Problem))
		}
		if env.ImageProblem != "" && config.Image != "" {
			notices = append(notices, env.ImageProblem)
		}
		return Environment{
			config.Image, append([]protocol.Port{}, config.Ports...),
			append([]string{}, config.VSCode.Extensions...), append(append(notices, config.Notices...), ide.Notices...), changed,
		}, errors.Join(err, ideErr)
	})
}

// Rebuild restarts the actor's own workspace with its devcontainer.json as it is now, and with empty layers. The checkout and the homes stay.
func (w *Workspaces) Rebuild(ctx context.Context, actor Actor, workspace string, visitor Visitor) (Workspace, error) {
	ws, err := w.finder.findOwn(actor, workspace, "rebuild that workspace")
	if err == nil {
		err = w.recorder.record(actor, change{action: "workspace rebuild", workspace: ws.ID, target: ws.Name()})
	}
	if err == nil && visitor.Progress != nil && w.manager.Setup.LayerChanged(ctx, ws.ID) {
		_, _ = io.WriteString(visitor.Progress, "postern: discarding what was installed or changed outside the checkout and the home\n")
	}
	if err == nil {
		err = w.manager.Rebuild(ctx, ws.ID, fault.New(fault.Unavailable, "the workspace is being rebuilt; log in again"))
	}
	if err != nil {
		return Workspace{}, err
	}
	return w.Start(ctx, actor, ws.ID, visitor)
}
