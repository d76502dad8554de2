//go:build linux

// Command postern-supervisor is the first process of every sandbox, and the
// helper programs that run inside one.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/postern-ssh/postern/cmd/internal/release"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/ide"
	"github.com/postern-ssh/postern/sandbox/supervisor/jail"
	"github.com/postern-ssh/postern/sandbox/supervisor/machine"
	"github.com/postern-ssh/postern/sandbox/supervisor/screen"
	"github.com/postern-ssh/postern/sandbox/supervisor/sftpd"
	"github.com/postern-ssh/postern/sandbox/supervisor/sudo"
)

// version is set by the linker in a release.
var version string

var errUsage = errors.New(`usage:
  postern-supervisor connect HOST PORT           connect stdin and stdout to a tunnel through the gate, as a ProxyCommand
  postern-supervisor propose HOST PORT [BINARY]  request access in advance, as a draft for the workspace's owner
  postern-supervisor version                     print the version
(the other subcommands are for the gateway)`)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	// This comes first: with root's rights, no other subcommand may be reached.
	if sudo.Called() {
		return sudo.Run(args)
	}
	if filepath.Base(os.Args[0]) == filepath.Base(agent.WrapperPath) {
		return agent.Wrap(args)
	}
	if len(args) == 0 {
		return errUsage
	}
	switch command, args := args[0], args[1:]; {
	case command == "serve":
		return serve(args)
	case command == "version":
		_, err := fmt.Println(release.Version(version))
		return err
	case command == "pod" && len(args) > 0:
		return pod(args[0], args[1:])
	case command == jailproto.Command:
		jail.Enter()
	case command == jailproto.MachineCommand:
		machine.Run()
	case command == machine.InitCommand && len(args) == 3:
		machine.Init(args[0], args[1], args[2])
		return serveFrom(jailproto.BootFD, jailproto.ListenerFD, true)
	case command == "sftp":
		return sftpd.Serve(os.Stdin, os.Stdout, os.Getenv("HOME"))
	case command == screen.Command:
		return screen.Serve(os.Stdin, os.Stdout)
	case command == "connect" && len(args) == 2:
		conn, err := supervisor.Connect(context.Background(), args[0], args[1])
		if err != nil {
			return err
		}
		go func() {
			_, _ = io.Copy(conn, os.Stdin)
			_ = link.CloseWrite(conn)
		}()
		_, err = io.Copy(os.Stdout, conn)
		return err
	case command == "propose" && (len(args) == 2 || len(args) == 3):
		return supervisor.Propose(net.JoinHostPort(args[0], args[1]), strings.Join(args[2:], ""), os.Stdout)
	case command == supervisor.ConfineCommand && len(args) > 2:
		return supervisor.ExecConfined(args[0], args[1], args[2:])
	case command == supervisor.AttachedCommand && len(args) > 2:
		return attached(args[0], args[1], args[2:])
	case command == supervisor.CredentialCommand && len(args) == 1:
		supervisor.AdviseOnCredential(args[0], os.Stdin, os.Stderr)
		return nil
	case command == ide.FollowUpCommand && len(args) == 1:
		return ide.FollowUp(args[0])
	case command == agent.JobCommand:
		return agent.Work(os.Getenv("HOME"))
	case command == "-c" && len(args) == 1: // on a task's link, this program is the shell
		return runTask(args[0])
	}
	return errUsage
}
