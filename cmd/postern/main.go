// Command postern is the gateway: `ssh user+repo@gateway` lands in that user's sandboxed checkout.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/alecthomas/kong"
	"github.com/willabides/kongplete"

	"github.com/postern-ssh/postern/cmd/internal/release"
)

// version is set by the linker in a release.
var version string

func buildVersion() string { return release.Version(version) }

type cli struct {
	Serve      serveFlags        `cmd:"" help:"Run the gateway."`
	Doctor     doctorCommand     `cmd:"" help:"Check that the machine or cluster can run a gateway with these flags, and say what to fix."`
	Tunnel     tunnelFlags       `cmd:"" help:"Carry SSH over the gateway's HTTP port, as a ProxyCommand."`
	Migrate    migrateCommand    `cmd:"" help:"Move a bbolt store into PostgreSQL, for several replicas."`
	Completion completionCommand `cmd:"" help:"Print a shell completion script for postern's commands and flags."`
	Version    versionCommand    `cmd:"" help:"Print the version."`

	operatorCommands

	VersionFlag kong.VersionFlag `name:"version" env:"-" help:"Print the version."`
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Println(buildVersion())
	return err
}

func newParser(root *cli) *kong.Kong {
	return kong.Must(root,
		kong.Name("postern"),
		kong.Description("An SSH bastion: ssh user+repo@gateway lands in that user's sandboxed checkout."),
		kong.DefaultEnvars("POSTERN"),
		kong.Vars{"version": buildVersion(), "drivers": driverNames()},
	)
}

func main() {
	parser := newParser(new(cli))
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	} else if args[0] == completeWord {
		kongplete.Complete(parser)
		return
	}
	parsed, err := parser.Parse(args)
	if err != nil {
		fmt.Fprintf(os.Stderr, "postern: %s; see %s --help\n", anyToken.ReplaceAllString(err.Error(), "…"), commandOf(err))
		os.Exit(2)
	}
	if err := parsed.Run(); err != nil {
		fmt.Fprintln(os.Stderr, "postern:", err)
		os.Exit(1)
	}
}

// commandOf names the command that the arguments had led to when they went wrong.
func commandOf(err error) string {
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context != nil && parse.Context.Selected() != nil {
		return parse.Context.Selected().FullPath()
	}
	return "postern"
}
