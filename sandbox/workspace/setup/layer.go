package setup

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// LayerChanged reports whether a rebuild would discard anything.
func (s *Setup) LayerChanged(ctx context.Context, id string) bool {
	layers := s.Launcher.Driver.Capabilities().Layers
	return layers != nil && layers.Changed(ctx, id)
}

// resetLayer is called while neither side runs.
func (s *Setup) resetLayer(ctx context.Context, id string) error {
	if layers := s.Launcher.Driver.Capabilities().Layers; layers != nil {
		return layers.Reset(ctx, id)
	}
	return nil
}

// LayerBase is sandbox.Layers.Base, for any driver.
func (s *Setup) LayerBase(id string) string {
	if layers := s.Launcher.Driver.Capabilities().Layers; layers != nil {
		return layers.Base(id)
	}
	return ""
}

// LayerRestored makes Apply restart a sandbox whose layer has just been filled with changes that were made over base.
func (s *Setup) LayerRestored(id, base string) error {
	return s.edit(id, func(env *store.Environment) { env.Layer = store.Layer{Base: base, Restored: true} })
}

// trackLayer records what the layer lies over in this sandbox, and leaves a notice if that is news for a user who has changes.
func (s *Setup) trackLayer(ctx context.Context, ws store.Workspace, before store.Layer) error {
	now, base := before, s.LayerBase(ws.ID)
	if now.Restored, now.Unused = false, base == "" && before.Base != ""; base != "" {
		now.Base = base
	}
	if now == before {
		return nil
	}
	switch {
	case now.Unused && !before.Unused && s.LayerChanged(ctx, ws.ID):
		now.Notice = fmt.Sprintf("this sandbox has no root, so what you installed or changed outside the checkout and your home is not there. "+
			"It is kept until the operator turns root on again, or `workspace rebuild %s` discards it", ws.Ref())
	case now.Base != before.Base && before.Base != "" && s.LayerChanged(ctx, ws.ID):
		now.Notice = fmt.Sprintf("the workspace's image has changed. What you installed or changed stays on top, and hides the image's newer files of the same names. "+
			"`workspace rebuild %s` starts from the new image, and keeps the checkout and your home", ws.Ref())
	case before.Unused && !now.Unused:
		now.Notice = ""
	}
	return s.edit(ws.ID, func(env *store.Environment) { env.Layer = now })
}

// TakeLayerNotice returns what one login is to be told about the layer, or "". It needs no lock.
func (s *Setup) TakeLayerNotice(id string) (notice string) {
	if env, _, _ := s.load(id); env.Layer.Notice == "" {
		return ""
	}
	if s.edit(id, func(env *store.Environment) { notice, env.Layer.Notice = env.Layer.Notice, "" }) != nil {
		return ""
	}
	return notice
}

// restart replaces person with a new side. For another image, a layer without changes goes too, since its mount points may not suit that.
func (s *Setup) restart(ctx context.Context, person *side.Side, otherImage bool, progress func(string)) (*side.Side, error) {
	ws := person.Workspace
	person.Close(nil)
	err := s.Launcher.Driver.Stop(ctx, ws.ID)
	if err == nil && otherImage && !s.LayerChanged(ctx, ws.ID) {
		err = s.resetLayer(ctx, ws.ID)
	}
	if err != nil {
		return nil, err
	}
	return s.Start(ctx, ws, person.Ownership, progress)
}

// blameLayer adds the way out to the error of a sandbox that the user's changes may keep from starting.
func (s *Setup) blameLayer(ctx context.Context, ws store.Workspace, err error) error {
	if err == nil || ctx.Err() != nil || s.LayerBase(ws.ID) == "" || fault.KindOf(err) != fault.Unavailable || !s.LayerChanged(ctx, ws.ID) {
		return err
	} else if _, exited := errors.AsType[side.Exited](err); exited {
		return err
	}
	return fault.Wrap(err, fault.Unavailable, "%s. If a change made with sudo is the cause, `workspace rebuild %s` undoes all of those, and keeps the checkout and your home", strings.TrimSuffix(fault.Message(err), "."), ws.Ref())
}
