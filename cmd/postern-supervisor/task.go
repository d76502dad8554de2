//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/checkout"
	"github.com/postern-ssh/postern/sandbox/supervisor/ide"
	"github.com/postern-ssh/postern/sandbox/supervisor/prepare"
	"github.com/postern-ssh/postern/sandbox/supervisor/tools"
)

func printJSON[T any](result T) error { return json.NewEncoder(os.Stdout).Encode(result) }

func readRequest[T any]() (request T, err error) {
	err = json.NewDecoder(os.Stdin).Decode(&request)
	return request, err
}

func adopt() error {
	request, err := readRequest[protocol.Adopt]()
	if err != nil {
		return err
	}
	var result protocol.CheckoutResult
	if err := checkout.Adopt(protocol.CheckoutDir, request); err != nil {
		result.Problem = err.Error()
	}
	return printJSON(result)
}

func runTask(name string) error {
	ctx, home := context.Background(), os.Getenv("HOME")
	// What a task starts must not take this program for the shell.
	_ = os.Setenv("SHELL", protocol.FindShell())
	switch name {
	case protocol.CheckoutTask:
		request, err := readRequest[protocol.Checkout]()
		if err != nil {
			return err
		}
		return printJSON(checkout.Clone(protocol.CheckoutDir, request, os.Stderr))
	case protocol.AdoptTask:
		return adopt()
	case protocol.UnsavedTask:
		unsaved, err := checkout.Unsaved(protocol.CheckoutDir)
		if err != nil {
			return err
		}
		return printJSON(unsaved)
	case protocol.ExecTask:
		os.Exit(tools.Exec())
	case protocol.FileTask:
		return tools.File()
	case protocol.PackTask, protocol.UnpackTask:
		return transfer(name == protocol.UnpackTask)
	case protocol.SyncTask:
		return errors.Join(syncVolume(), printJSON(struct{}{}))
	case protocol.DevcontainerTask:
		file := prepare.FindDevcontainer(protocol.CheckoutDir)
		file.IDE = prepare.FindIDEFile(protocol.CheckoutDir)
		return printJSON(file)
	case protocol.IDEStatusTask:
		return printJSON(ide.Status())
	case protocol.IDEStopTask:
		return printJSON(ide.Stop())
	case protocol.IDEInstallTask:
		return printJSON(ide.Install(home, os.Stdin))
	case protocol.IDEStartTask:
		setup, err := readRequest[protocol.IDESetup]()
		if err != nil {
			return err
		}
		return printJSON(ide.Start(home, setup))
	case protocol.PrepareTask:
		steps, err := readRequest[protocol.Prepare]()
		if err != nil {
			return err
		}
		return printJSON(prepare.Run(steps, home, os.Stderr))
	case protocol.AgentLogTask, protocol.AgentFollowTask:
		return agent.Log(home, name == protocol.AgentFollowTask, os.Stdout)
	case protocol.AgentAttachTask:
		if server := agent.AwaitServer(); server.State != protocol.ServerReady {
			return fmt.Errorf("postern: cannot join the agent's conversation: %s", server.Problem)
		}
		return agent.Attach(nil)
	case protocol.AgentRunTask:
		job, err := readRequest[protocol.AgentJob]()
		if err == nil {
			err = agent.Start(home, job)
		}
		if err != nil {
			return printJSON(protocol.AgentStatus{Problem: err.Error()})
		}
	case protocol.AgentReadyTask:
		agent.AwaitServer()
	case protocol.AgentIdleTask:
		agent.AwaitIdle(ctx, home)
	case protocol.AgentStatusTask:
	default:
		return fmt.Errorf("unknown task %q", name)
	}
	return printJSON(agent.Status(ctx, home))
}

// attached runs a hook, and then becomes the program at path.
func attached(hook, path string, args []string) error {
	hooks := make([]protocol.Hook, 1)
	if err := json.Unmarshal([]byte(hook), &hooks[0]); err != nil {
		return err
	}
	prepare.RunHooks(hooks, os.Stderr)
	return syscall.Exec(path, args, os.Environ())
}
