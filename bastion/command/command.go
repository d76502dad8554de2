// Package command is the face for `ssh user@gateway NOUN VERB`. A command checks
// its arguments, makes one call to control, and prints.
package command

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/anmitsu/go-shlex"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const maxLine = 64 << 10

// The exit statuses.
const (
	StatusOK     = 0
	StatusFailed = 1
	StatusUsage  = 2
)

// Call is what one command runs with: its user and their streams.
type Call struct {
	Control *control.Control
	Actor   control.Actor
	// Address is the gateway's host:port as users should type it.
	Address        string
	Identity       control.IdentityFile
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// Progress leads to Stderr, but never blocks.
	Progress io.Writer
	// Terminal is nil unless the client has one.
	Terminal Terminal
	// Screen is the same terminal, raw. A command uses one of the two.
	Screen *control.Screen
	Agent  control.SSHAgent
	// Endless is called by a command that goes on for as long as the user likes. A stopping gateway does not wait for it.
	Endless func()

	json     bool
	freeText string // the end of the line, for a verb that takes it unsplit
}

// Terminal asks the user for a line, with editing, and with echo unless it is secret.
type Terminal func(prompt string, secret bool) (string, error)

type grammar struct {
	JSON bool `help:"Print JSON."`

	Workspace workspaceCommands `cmd:"" help:"Checkouts and their sandboxes."`
	Session   sessionCommands   `cmd:"" help:"Live connections."`
	Agent     agentCommands     `cmd:"" help:"A coding agent that shares your checkout but not your secrets."`
	Port      portCommands      `cmd:"" help:"Open a workspace's servers in a browser."`
	IDE       ideCommands       `cmd:"" name:"ide" help:"VS Code in a browser."`
	Snapshot  snapshotCommands  `cmd:"" help:"Save a workspace, and fork it."`
	Provider  providerCommands  `cmd:"" help:"Credentials that sandboxes can use but cannot read."`
	Inference inferenceCommands `cmd:"" help:"The model behind inference.local."`
	Policy    policyCommands    `cmd:"" help:"What a sandbox may connect to."`
	Draft     draftCommands     `cmd:"" help:"Proposed rules that wait for a decision."`
	Settings  settingsCommands  `cmd:"" help:"Settings for one workspace, or for all."`
	Audit     audit             `cmd:"" help:"Show logins, sessions, changes and egress verdicts."`
	Key       keyCommands       `cmd:"" help:"Public keys."`
	Token     tokenCommands     `cmd:"" help:"Tokens for the API and for tunnels."`
	Repo      repoCommands      `cmd:"" help:"Registered repos."`
	User      userCommands      `cmd:"" help:"Users (for admins)."`
	Image     imageCommands     `cmd:"" help:"The container image for sandboxes."`
	Whoami    whoami            `cmd:"" help:"Show who you are logged in as, and who the admins are."`
	SSHConfig sshConfig         `cmd:"" name:"ssh-config" help:"Print Host blocks for ~/.ssh/config and IDEs."`
	Help      help              `cmd:"" help:"Show help for all commands or one."`
}

// Run executes line, which is split into words as a shell would, and returns the exit status.
func Run(ctx context.Context, call *Call, line string) int {
	status, err := run(ctx, call, line)
	if exit, ok := errors.AsType[exitStatus](err); ok {
		return int(exit)
	} else if err != nil {
		if fault.KindOf(err) == fault.Internal {
			call.Control.Log.Error("command failed", "user", call.Actor.User, "error", err)
		}
		call.note("%s", fault.Message(err))
	}
	return status
}

func run(ctx context.Context, call *Call, line string) (int, error) {
	if len(line) > maxLine {
		return StatusUsage, fault.New(fault.Invalid, "the command is longer than %d KiB; files go on stdin", maxLine>>10)
	}
	line, call.freeText = cutFreeText(line)
	args, err := shlex.Split(line, true)
	if err != nil {
		return StatusUsage, fault.New(fault.Invalid, "the command has an unclosed quote or ends in a backslash; close it, or quote the whole command")
	}
	if len(args) == 0 {
		args = []string{"help"}
	}

	var root grammar
	helped := false
	parser, err := kong.New(&root,
		kong.Name("ssh "+call.destination(call.Actor.User)),
		kong.Description(fmt.Sprintf("To enter a workspace, creating or waking it:\n\n  ssh %s\n\nIn a name, ~ stands for /.",
			call.destination(call.Actor.User+"+REPO[+BRANCH]"))),
		kong.Writers(call.Stdout, call.Stderr),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}),
		kong.Exit(func(int) { helped = true }), // kong calls this after --help, and then parses on
	)
	if err != nil {
		return StatusFailed, err
	}
	parsed, err := parser.Parse(args)
	if helped {
		return StatusOK, nil
	} else if err != nil {
		return StatusUsage, usageError(call, err, args)
	}
	call.json = root.JSON
	parsed.BindTo(ctx, (*context.Context)(nil))
	if err := parsed.Run(call); err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return StatusFailed, err
	}
	return StatusOK, nil
}

var longWord = regexp.MustCompile(`[^\s"]{25,}`)

// usageError repeats only an argument that looks like a mistyped word: anything
// else may be a key or a token in the wrong place.
func usageError(call *Call, err error, args []string) error {
	problem := strings.TrimSuffix(err.Error(), "?")
	for _, arg := range args {
		if len(arg) > 24 || strings.ContainsAny(arg, "@=:") {
			problem = strings.ReplaceAll(problem, arg, "…")
		}
	}
	problem = longWord.ReplaceAllString(problem, "…") // kong also quotes parts of arguments, and changes their case
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context.Selected() != nil {
		return fault.New(fault.Invalid, "%s. See `help %s`", problem, parse.Context.Selected().Path())
	}
	return fault.New(fault.Invalid, "%s. See `help`; to run a program in a workspace, log in as %s+REPO", problem, call.Actor.User)
}

func (c *Call) visitor() control.Visitor {
	return control.Visitor{Progress: c.Progress, Agent: c.Agent}
}

// note writes to stderr, so that scripts can parse stdout.
func (c *Call) note(format string, args ...any) {
	_, _ = fmt.Fprintf(c.Stderr, "postern: %s\n", plain.Line(fmt.Sprintf(format, args...)))
}

func (c *Call) warn(warnings []string) {
	for _, warning := range warnings {
		c.note("warning: %s", warning)
	}
}

type help struct {
	Command []string `arg:"" optional:"" help:"A noun, or a noun and a verb."`
}

func (h help) Run(call *Call, parsed *kong.Context) error {
	traced, err := kong.Trace(parsed.Kong, h.Command)
	if err != nil {
		return err
	} else if traced.Error != nil {
		return usageError(call, traced.Error, h.Command)
	}
	return traced.PrintUsage(false)
}

type whoami struct{}

func (whoami) Run(call *Call) error {
	me, err := call.Control.Auth.Whoami(call.Actor)
	if err != nil {
		return err
	}
	admins, err := call.Control.Users.Admins(call.Actor)
	if err != nil {
		return err
	}
	type identity struct {
		control.Identity
		Admins []string `json:"admins"`
	}
	return show(call, identity{me, admins}, []column[identity]{
		{"USER", func(i identity) string { return i.User }},
		{"ADMIN", func(i identity) string { return yesNo(i.Admin) }},
		{"KEY", func(i identity) string { return i.Fingerprint }},
		{"CERTIFICATE", func(i identity) string { return yesNo(i.Certificate) }},
		{"ADMINS", func(i identity) string { return strings.Join(i.Admins, " ") }},
	})
}

func (c *Call) destination(login string) string {
	return control.Destination(login, c.Address, c.Identity)
}
