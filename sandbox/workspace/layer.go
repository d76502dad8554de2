package workspace

import (
	"io"

	"github.com/postern-ssh/postern/sandbox/workspace/events"
)

// tellLayerNotice gives the notice to the first login that can show it. Only a wake leaves one, so later logins read no record.
func (s *Sandbox) tellLayerNotice(progress io.Writer) {
	if progress == nil || progress == io.Discard || s.toldLayer.Swap(true) {
		return
	}
	if notice := s.config.Setup.TakeLayerNotice(s.Workspace.ID); notice != "" {
		_, _ = progress.Write(events.ProgressLine(notice))
	}
}

// rebuildCommand is what the owner runs on their own machine.
func (s *Sandbox) rebuildCommand() string {
	return s.config.Login(s.Workspace.Owner) + " workspace rebuild " + s.Workspace.Ref()
}
