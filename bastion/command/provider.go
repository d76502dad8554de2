package command

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type providerCommands struct {
	Create providerCreate `cmd:"" help:"Store credentials, with NAME=value lines on stdin."`
	List   providerList   `cmd:"" help:"List your providers and the shared ones."`
	Show   providerShow   `cmd:"" help:"Show a provider, without its values."`
	Update providerUpdate `cmd:"" help:"Rotate or add values, from stdin, or change the flags. A new endpoint or place, or --expose, needs all values again."`
	Delete providerDelete `cmd:"" help:"Delete a provider."`
	Attach providerAttach `cmd:"" help:"Let a workspace use a provider."`
	Detach providerDetach `cmd:"" help:"Remove a provider from a workspace."`
}

var valuesInput = input{what: "the NAME=value lines", limit: control.MaxProviderFileSize, secret: true}

type providerArg struct {
	Name string `arg:"" name:"NAME"`
}

type providerFlags struct {
	Endpoint     []string `placeholder:"URL" help:"Where the values may be sent, instead of the type's default hosts. Repeatable."`
	CredentialIn []string `placeholder:"PLACE" help:"Where else in a request the values may go: header:NAME, query:NAME, cookie:NAME, body:FIELD or path:PREFIX. Repeatable; replaces the earlier list, and none clears it."`
	GitUser      string   `placeholder:"NAME" help:"The user name that git sends with the token, such as a GitLab deploy token's."`
	AutoAttach   *bool    `negatable:"" help:"Attach it to all your workspaces; if shared, to everyone's."`
	Expose       *bool    `negatable:"" help:"Put the real values in the sandbox, for protocols that the gate cannot read."`
}

func (f providerFlags) spec(call *Call, name string) (control.ProviderSpec, error) {
	env, err := valuesInput.read(call)
	return control.ProviderSpec{Name: name, Endpoints: f.Endpoint, CredentialIn: f.CredentialIn, GitUser: f.GitUser, AutoAttach: f.AutoAttach, Expose: f.Expose, Env: env}, err
}

func noteWarnings(call *Call, p control.Provider) {
	for _, warning := range p.Warnings {
		call.note("warning: %s: %s", p.Name, warning)
	}
}

func warnAbout(call *Call, p control.Provider) {
	noteWarnings(call, p)
	if p.Expose && p.Shared {
		call.note("warning: every user can read the values of %s, by attaching it", p.Name)
	} else if p.Expose {
		call.note("warning: anything in a sandbox that has %s can read its values", p.Name)
	}
}

type providerCreate struct {
	Name   string `arg:"" optional:"" name:"NAME" help:"If left out, one is made from the type."`
	Type   string `required:"" placeholder:"T" help:"openai, anthropic, nvidia, github, gitlab or generic."`
	Shared bool   `help:"Let every user attach it (for admins)."`
	providerFlags
}

func (c providerCreate) Run(call *Call) error {
	spec, err := c.spec(call, c.Name)
	if err != nil {
		return err
	}
	spec.Type, spec.Shared = c.Type, c.Shared
	p, err := call.Control.Providers.Create(call.Actor, spec)
	if err != nil {
		return err
	}
	warnAbout(call, p)
	next := "Use it with `provider attach " + p.Name + " W`."
	if p.AutoAttach {
		next = "New shells have it."
	}
	return done(call, p, fmt.Sprintf("Created %s, with %s. %s", p.Name, strings.Join(p.Variables, ", "), next))
}

var providerColumns = []column[control.Provider]{
	{"NAME", func(p control.Provider) string { return p.Name }},
	{"TYPE", func(p control.Provider) string { return p.Type }},
	{"SHARED", func(p control.Provider) string { return yesNo(p.Shared) }},
	{"AUTO-ATTACH", func(p control.Provider) string { return yesNo(p.AutoAttach) }},
	{"EXPOSED", func(p control.Provider) string { return yesNo(p.Expose) }},
	{"VARIABLES", func(p control.Provider) string { return strings.Join(p.Variables, " ") }},
}

type providerList struct{}

func (providerList) Run(call *Call) error {
	providers, err := call.Control.Providers.List(call.Actor)
	if err != nil {
		return err
	}
	for _, p := range providers {
		noteWarnings(call, p)
	}
	return list(call, providers, providerColumns, "no providers yet; store a key with `provider create --type openai < .env`")
}

type providerShow struct{ providerArg }

func (s providerShow) Run(call *Call) error {
	p, err := call.Control.Providers.Get(call.Actor, s.Name)
	if err != nil {
		return err
	}
	noteWarnings(call, p)
	return show(call, p, slices.Concat(providerColumns, []column[control.Provider]{
		{"ENDPOINTS", func(p control.Provider) string { return strings.Join(p.Endpoints, " ") }},
		{"CREDENTIAL-IN", func(p control.Provider) string { return strings.Join(p.CredentialIn, " ") }},
		{"GIT-USER", func(p control.Provider) string { return p.GitUser }},
		{"WORKSPACES", func(p control.Provider) string { return strings.Join(p.Workspaces, " ") }},
		{"UPDATED", func(p control.Provider) string { return stamp(p.Updated) }},
	}))
}

type providerUpdate struct {
	providerArg
	providerFlags
	Unset []string `placeholder:"VARIABLE" help:"Drop a variable. Repeatable."`
}

func (u providerUpdate) Run(call *Call) error {
	spec, err := u.spec(call, u.Name)
	if err != nil {
		return err
	}
	spec.Unset = u.Unset
	p, err := call.Control.Providers.Update(call.Actor, spec)
	if err != nil {
		return err
	}
	warnAbout(call, p)
	return done(call, p, fmt.Sprintf("Updated %s, with %s.", p.Name, strings.Join(p.Variables, ", ")))
}

type providerDelete struct {
	providerArg
	confirmation
}

func (d providerDelete) Run(call *Call) error {
	p, err := call.Control.Providers.Get(call.Actor, d.Name)
	if err != nil {
		return err
	}
	if p.Inference {
		call.note("warning: the inference route uses %s, and fails without it", p.Name)
	}
	if err := d.confirm(call, "delete the provider "+p.Name+" and its values"); err != nil {
		return err
	}
	if p, err = call.Control.Providers.Delete(call.Actor, p.Name); err != nil {
		return err
	}
	return done(call, p, "Deleted "+p.Name+".")
}

// sideArg is W for a verb that acts on one side.
type sideArg struct {
	Workspace string `arg:"" name:"W" help:"REPO[+BRANCH], or an id. W:agent is its agent side."`
}

type providerAttach struct {
	providerArg
	sideArg
	Push         bool `xor:"push" help:"Let the agent side push to the workspace's branch. By default, a github or gitlab provider can only read the repo there."`
	PullRequests bool `xor:"pulls" help:"Let the agent side open pull requests from the workspace's branch."`
	Unscoped     bool `xor:"push,pulls" help:"Let the agent side do everything that the credential allows."`
}

func (a providerAttach) Run(ctx context.Context, call *Call) (err error) {
	var outcome control.Attachment
	switch forge := (control.ForgeAccess{Push: a.Push, PullRequests: a.PullRequests, Unscoped: a.Unscoped}); {
	case strings.HasSuffix(a.Workspace, control.AgentSuffix):
		outcome, err = call.Control.Providers.AttachToAgent(call.Actor, a.Name, a.Workspace, forge)
	case forge != control.ForgeAccess{}:
		err = fault.New(fault.Invalid, "--push, --pull-requests and --unscoped are for the agent side; name the workspace as %s%s", a.Workspace, control.AgentSuffix)
	default:
		outcome, err = call.Control.Providers.Attach(ctx, call.Actor, a.Name, a.Workspace, call.visitor())
	}
	if err != nil {
		return err
	} else if outcome.Scope != "" {
		call.note("with this provider, the agent side may only %s", outcome.Scope)
	}
	if len(outcome.Shadowed) > 0 {
		call.note("warning: another of your providers already sets %s, and its value is used", strings.Join(outcome.Shadowed, ", "))
	}
	return done(call, outcome, fmt.Sprintf("Attached %s to %s. New shells there have its variables.", outcome.Provider, a.Workspace))
}

type providerDetach struct {
	providerArg
	sideArg
	ignoresYes
}

func (d providerDetach) Run(call *Call) error {
	outcome, err := call.Control.Providers.Detach(call.Actor, d.Name, d.Workspace)
	if err != nil {
		return err
	}
	return done(call, outcome, fmt.Sprintf("Detached %s from %s.", outcome.Provider, d.Workspace))
}
