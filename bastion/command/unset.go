package command

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
)

// An unset of what is not set succeeds, so that a script can repeat it, but says so. Each
// of these is asked before the change, and is false on an error, which the change then reports.

func (c *Call) lacksRoute() bool {
	route, err := c.Control.Inference.Route(c.Actor)
	return err == nil && route.Provider == ""
}

func (c *Call) lacksPolicy(workspace string) bool {
	versions, err := c.Control.Policies.History(c.Actor, workspace)
	return err == nil && (len(versions) == 0 || versions[len(versions)-1].Source == "default")
}

func (c *Call) lacksSetting(workspace, key string) bool {
	all, err := c.Control.Settings.List(c.Actor, workspace)
	return err == nil && slices.ContainsFunc(all, func(s control.Setting) bool { return strings.EqualFold(s.Key, key) && s.Source == "default" })
}
