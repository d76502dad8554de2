package command

import (
	"fmt"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
)

type audit struct {
	Kind      control.AuditKind `placeholder:"K" help:"login, session, change or egress."`
	User      string            `placeholder:"NAME" help:"What this user did, and refused logins under that name."`
	Workspace string            `placeholder:"W"`
	Since     time.Duration     `placeholder:"AGE" help:"Only entries newer than this, such as 2h."`
	Limit     int               `default:"200" help:"How many of the latest entries to show."`
}

func (a audit) Run(call *Call) error {
	filter := control.AuditFilter{Kind: a.Kind, User: a.User, Workspace: a.Workspace, Limit: a.Limit}
	if a.Since != 0 {
		filter.Since = time.Now().Add(-a.Since)
	}
	events, err := call.Control.Audit.List(call.Actor, filter)
	if err != nil {
		return err
	}
	return list(call, events, []column[control.AuditEvent]{
		{"TIME", func(e control.AuditEvent) string { return stamp(e.Time) }},
		{"KIND", func(e control.AuditEvent) string { return string(e.Kind) }},
		{"ACTION", func(e control.AuditEvent) string { return e.Action }},
		{"USER", func(e control.AuditEvent) string { return e.User }},
		{"WORKSPACE", func(e control.AuditEvent) string { return e.Workspace }},
		{"TARGET", func(e control.AuditEvent) string { return e.Target }},
		{"COUNT", func(e control.AuditEvent) string { return fmt.Sprint(e.Count) }},
		{"DETAIL", func(e control.AuditEvent) string { return e.Detail }},
	}, "no entries match")
}
