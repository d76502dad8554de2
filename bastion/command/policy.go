package command

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type policyCommands struct {
	Global bool `help:"Use the global policy, which overrides all others, instead of W."`

	Show     policyShow     `cmd:"" help:"Print the policy that applies, as YAML."`
	Set      policySet      `cmd:"" help:"Replace a policy with the YAML on stdin."`
	Unset    policyUnset    `cmd:"" help:"Remove a policy; its history stays."`
	History  policyHistory  `cmd:"" help:"List a policy's versions."`
	Rollback policyRollback `cmd:"" help:"Restore an earlier version, as a new version."`
	Check    policyCheck    `cmd:"" help:"Explain what the gate would do with a URL."`
}

// scopeOf makes the user say whether they mean one workspace or all.
func scopeOf(workspace string, global bool, how string) (string, error) {
	if global == (workspace != "") {
		return "", fault.New(fault.Invalid, "name either a workspace (%s) or --global", how)
	}
	return workspace, nil
}

// policyArg is W, which --global replaces.
type policyArg struct {
	Workspace string `arg:"" optional:"" name:"W" help:"REPO[+BRANCH], or an id. W:agent is its agent side."`
}

func (a policyArg) scope(of *policyCommands) (string, error) {
	return scopeOf(a.Workspace, of.Global, "REPO[+BRANCH]")
}

// scopeAnd is for a verb with one more argument, which under --global takes W's place.
func (a policyArg) scopeAnd(of *policyCommands, name, argument string) (workspace, value string, err error) {
	if of.Global && argument == "" {
		a.Workspace, argument = "", a.Workspace
	}
	if argument == "" {
		return "", "", fault.New(fault.Invalid, "give W or --global, and then %s", name)
	}
	workspace, err = a.scope(of)
	return workspace, argument, err
}

type policyShow struct {
	policyArg
	Version int `placeholder:"N" help:"Print this version from the policy's history instead."`
}

func (s policyShow) Run(call *Call, of *policyCommands) error {
	workspace, err := s.scope(of)
	if err != nil {
		return err
	}
	p, err := call.Control.Policies.Get(call.Actor, workspace, s.Version)
	if err != nil {
		return err
	}
	if p.Mode != "" && !call.json {
		call.note("the %s policy, version %d, in mode %s", p.Source, p.Version, p.Mode)
	}
	warn(call, p.Warnings)
	return done(call, p, strings.TrimSuffix(p.YAML, "\n"))
}

// warn leaves JSON alone, which has the warnings in it.
func warn(call *Call, warnings []string) {
	for _, warning := range warnings {
		if !call.json {
			call.note("warning: %s", warning)
		}
	}
}

// policyOf names a policy in a question.
func policyOf(workspace string) string {
	if workspace == control.Global {
		return "the global policy, which overrides the policy of every workspace of all users"
	}
	return "the policy of " + workspace
}

func printStored(call *Call, p control.Policy, err error) error {
	if err != nil {
		return err
	}
	if warn(call, p.Warnings); p.Overridden {
		call.note("warning: a global policy overrides this one; this one applies after the global policy is unset")
		return done(call, p, fmt.Sprintf("The policy is at version %d.", p.Version))
	}
	return done(call, p, fmt.Sprintf("The policy is at version %d, in mode %s.", p.Version, p.Mode))
}

type policySet struct {
	policyArg
	IfVersion *int `placeholder:"N" help:"Fail unless the policy is still at this version."`
	question
}

func (s policySet) Run(ctx context.Context, call *Call, of *policyCommands) error {
	workspace, err := s.scope(of)
	if err != nil {
		return err
	}
	// UTF-32 takes four bytes for each of the policy's.
	file, err := input{what: "the policy", limit: 4 * (control.MaxPolicySize + 2), paragraphs: true}.read(call)
	if err != nil {
		return err
	}
	// A mistake in the file is reported without a question before it.
	if workspace == control.Global && s.asks(call) {
		if err := control.CheckPolicyText(string(file)); err != nil {
			return err
		} else if err := s.ask(call, "set "+policyOf(workspace)); err != nil {
			return err
		}
	}
	p, err := call.Control.Policies.Set(ctx, call.Actor, workspace, file, s.IfVersion)
	return printStored(call, p, err)
}

type policyUnset struct {
	policyArg
	question
}

func (u policyUnset) Run(ctx context.Context, call *Call, of *policyCommands) error {
	workspace, err := u.scope(of)
	if err == nil {
		err = u.ask(call, "unset "+policyOf(workspace))
	}
	if err != nil {
		return err
	}
	unchanged := call.lacksPolicy(workspace)
	p, err := call.Control.Policies.Unset(ctx, call.Actor, workspace)
	if err != nil {
		return err
	} else if unchanged {
		return done(call, p, "No policy was set there, so nothing was changed.")
	}
	return done(call, p, fmt.Sprintf("The policy is unset, as of version %d.", p.Version))
}

type policyHistory struct{ policyArg }

func (h policyHistory) Run(call *Call, of *policyCommands) error {
	workspace, err := h.scope(of)
	if err != nil {
		return err
	}
	versions, err := call.Control.Policies.History(call.Actor, workspace)
	if err != nil {
		return err
	}
	return list(call, versions, []column[control.Policy]{
		{"VERSION", func(p control.Policy) string { return fmt.Sprint(p.Version) }},
		{"TIME", func(p control.Policy) string { return stamp(p.Created) }},
		{"AUTHOR", func(p control.Policy) string { return p.Author }},
		{"HASH", func(p control.Policy) string { return p.Hash[:12] }},
		{"NOTE", func(p control.Policy) string { return p.Note }},
	}, "no policy has been set; set one with `policy set`, or approve a draft")
}

type policyRollback struct {
	policyArg
	Version string `arg:"" optional:"" name:"N" help:"As policy history shows it."`
	question
}

func (r policyRollback) Run(ctx context.Context, call *Call, of *policyCommands) error {
	workspace, text, err := r.scopeAnd(of, "the version", r.Version)
	if err != nil {
		return err
	}
	version, err := strconv.Atoi(text)
	if err != nil {
		return fault.New(fault.Invalid, "a version is a number; see them with `policy history`")
	}
	if err := r.ask(call, fmt.Sprintf("restore version %d of %s", version, policyOf(workspace))); err != nil {
		return err
	}
	p, err := call.Control.Policies.Rollback(ctx, call.Actor, workspace, version)
	return printStored(call, p, err)
}

type policyCheck struct {
	policyArg
	URL    string `arg:"" optional:"" name:"URL" help:"A URL, or HOST:PORT."`
	Method string `default:"GET"`
	Binary string `placeholder:"PATH" help:"The program that would make the request, as the policy names it."`
}

func (c policyCheck) Run(ctx context.Context, call *Call, of *policyCommands) error {
	workspace, url, err := c.scopeAnd(of, "the URL", c.URL)
	if err != nil {
		return err
	}
	v, err := call.Control.Policies.Check(ctx, call.Actor, workspace, control.Check{URL: url, Method: c.Method, Binary: c.Binary})
	if err != nil {
		return err
	}
	warn(call, v.Warnings)
	return show(call, v, []column[control.Verdict]{
		{"VERDICT", func(v control.Verdict) string { return string(v.Verdict) }},
		{"REASON", func(v control.Verdict) string { return v.Reason }},
		{"DESTINATION", func(v control.Verdict) string { return v.Destination }},
		{"INSPECTED", func(v control.Verdict) string { return yesNo(v.Inspected) }},
		{"POLICY", func(v control.Verdict) string {
			return fmt.Sprintf("%s, version %d, mode %s", v.Source, v.Version, v.Mode)
		}},
	})
}
