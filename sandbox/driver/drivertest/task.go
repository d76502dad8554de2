package drivertest

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"path"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// ShellTask is the name of the Task that runs every command and shell of a user's.
const ShellTask = "shell"

// A Task stands in for a subcommand of the supervisor, and returns its exit status.
type Task func(TaskRun) uint32

// TaskRun is one run of a Task.
type TaskRun struct {
	// Context ends with the link.
	Context    context.Context
	Supervisor *Supervisor
	// Channel is the standard streams.
	ssh.Channel
	Command string
}

// Prints returns a Task that reads all its input, and prints result as JSON.
func Prints[T any](result T) Task {
	return func(run TaskRun) uint32 {
		if _, err := io.Copy(io.Discard, run); err != nil || json.NewEncoder(run).Encode(result) != nil {
			return 1
		}
		return 0
	}
}

// defaultTasks are those of a repo without a devcontainer.json, and of an agent without work.
func defaultTasks() map[string]Task {
	idle := Prints(protocol.AgentStatus{Server: protocol.AgentServer{State: protocol.ServerReady}})
	return map[string]Task{
		ShellTask:                 shell,
		protocol.CheckoutTask:     Prints(protocol.CheckoutResult{}),
		protocol.AdoptTask:        Prints(protocol.CheckoutResult{}),
		protocol.DevcontainerTask: Prints(protocol.DevcontainerFile{}),
		protocol.PrepareTask:      Prints(struct{}{}),
		protocol.UnsavedTask:      Prints(protocol.Unsaved{}),
		protocol.AgentStatusTask:  idle,
		protocol.AgentReadyTask:   idle,
		protocol.AgentIdleTask:    idle,
		protocol.PackTask:         pack,
		protocol.UnpackTask:       unpack,
	}
}

// shell knows `cat FILE`, `tee FILE` and `kill -TERM 1`.
func shell(run TaskRun) uint32 {
	switch program, file, _ := strings.Cut(run.Command, " "); {
	case program == "cat":
		content, exists := run.Supervisor.ReadFile(file)
		if _, err := io.WriteString(run, content); err != nil || !exists {
			return 1
		}
	case program == "tee":
		content, _ := io.ReadAll(io.TeeReader(run, run))
		run.Supervisor.WriteFile(file, string(content))
	case run.Command == "kill -TERM 1":
		run.Supervisor.Exit(nil)
	default:
		return 127
	}
	return 0
}

// pack's archive is JSON: the files of one part, by their paths.
func pack(run TaskRun) uint32 {
	var request protocol.Transfer
	if json.NewDecoder(run).Decode(&request) != nil {
		return 1
	}
	archive, home := map[string]string{}, protocol.Home(run.Supervisor.Spec.Boot.User)
	for name, content := range run.Supervisor.volume.all() {
		if rest, inHome := strings.CutPrefix(name, home+"/"); inHome && request.Part == protocol.HomePart {
			archive["~/"+rest] = content
		} else if !path.IsAbs(name) && request.Part == protocol.CheckoutPart {
			archive[name] = content
		}
	}
	return report(run, len(archive), json.NewEncoder(run).Encode(archive))
}

func unpack(run TaskRun) uint32 {
	var archive map[string]string
	input := json.NewDecoder(run)
	err := errors.Join(input.Decode(new(protocol.Transfer)), input.Decode(&archive))
	for name, content := range archive {
		run.Supervisor.WriteFile(name, content)
	}
	_, _ = io.Copy(io.Discard, run)
	return report(run, len(archive), err)
}

func report(run TaskRun, count int, err error) uint32 {
	last := protocol.TransferReport{Files: int64(count), Done: err == nil}
	if err != nil {
		last.Problem = err.Error()
	}
	if json.NewEncoder(run.Stderr()).Encode(last) != nil || err != nil {
		return 1
	}
	return 0
}

// files is a file system without folders.
type files struct {
	mu      sync.Mutex
	content map[string]string
}

func (f *files) read(name string) (content string, exists bool) {
	content, exists = f.all()[name]
	return content, exists
}

func (f *files) all() map[string]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.content)
}

func (f *files) write(name, content string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.content == nil {
		f.content = map[string]string{}
	}
	f.content[name] = content
}

func (f *files) remove(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.content, name)
}
