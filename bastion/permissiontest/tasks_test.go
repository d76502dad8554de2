package permissiontest

import (
	"bufio"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// readme is in the README of every checkout, and nowhere in the gateway.
const readme = "text from the checkout"

// Where the tasks keep their state.
const (
	agentRunFile = "~/run.json"
	agentLogFile = "~/run.log"
	ideFile      = protocol.IDESocket
)

// handleTasks gives the fake supervisors what the rows need. Like the real tasks, these fail on a request that they cannot read.
func handleTasks(fake *drivertest.Fake) {
	for name, task := range map[string]drivertest.Task{
		drivertest.ShellTask:     shell,
		protocol.CheckoutTask:    reading(checkout),
		protocol.UnsavedTask:     unsaved,
		protocol.ExecTask:        reading(execProgram),
		protocol.FileTask:        reading(fileCall),
		protocol.AgentRunTask:    reading(agentRun),
		protocol.AgentStatusTask: agentStatus,
		protocol.AgentReadyTask:  agentStatus,
		protocol.AgentLogTask:    agentLog,
		protocol.AgentFollowTask: agentLog,
		protocol.IDEStartTask:    reading(ideStart),
		protocol.IDEStatusTask:   ideStatus,
		protocol.IDEStopTask:     ideStop,
	} {
		fake.Handle(name, task)
	}
}

// reading gives a task the request on its first line, and the rest of its input.
func reading[T any](task func(drivertest.TaskRun, T, io.Reader) uint32) drivertest.Task {
	return func(run drivertest.TaskRun) uint32 {
		var request T
		input := bufio.NewReader(run)
		if line, _ := input.ReadBytes('\n'); json.Unmarshal(line, &request) != nil {
			return 1
		}
		return task(run, request, input)
	}
}

func reply[T any](run drivertest.TaskRun, messages ...T) uint32 {
	for _, message := range messages {
		if json.NewEncoder(run).Encode(message) != nil {
			return 1
		}
	}
	return 0
}

func checkout(run drivertest.TaskRun, request protocol.Checkout, _ io.Reader) uint32 {
	if request.URL == "" || request.Branch == "" {
		return reply(run, protocol.CheckoutResult{Problem: "the URL or the branch is missing"})
	}
	run.Supervisor.WriteFile("README", readme)
	return reply(run, protocol.CheckoutResult{})
}

func unsaved(run drivertest.TaskRun) uint32 {
	added := slices.DeleteFunc(run.Supervisor.Checkout(), func(name string) bool { return name == "README" })
	return reply(run, protocol.Unsaved{Files: len(added)})
}

// program knows `cat`, `cat FILE` and `touch FILE`.
func program(run drivertest.TaskRun, argv []string, stdin io.Reader) uint32 {
	switch {
	case slices.Equal(argv, []string{"cat"}):
		_, _ = io.Copy(run, stdin)
	case len(argv) == 2 && argv[0] == "cat":
		content, exists := run.Supervisor.ReadFile(argv[1])
		if _, err := io.WriteString(run, content); err != nil || !exists {
			return 1
		}
	case len(argv) == 2 && argv[0] == "touch":
		run.Supervisor.WriteFile(argv[1], "")
	default:
		return 127
	}
	return 0
}

func execProgram(run drivertest.TaskRun, request protocol.Exec, stdin io.Reader) uint32 {
	if request.Timeout <= 0 {
		return protocol.StatusTimedOut
	}
	return program(run, request.Argv, stdin)
}

// shell runs its command, or else each line that is typed until `exit`.
func shell(run drivertest.TaskRun) (status uint32) {
	if run.Command != "" {
		return program(run, strings.Fields(run.Command), run)
	}
	var line string
	for input := bufio.NewReader(run); ; {
		switch key, err := input.ReadByte(); {
		case err == nil && key != '\r' && key != '\n':
			line += string(rune(key))
		case err != nil || line == "exit":
			return status
		default:
			status, line = program(run, strings.Fields(line), input), ""
		}
	}
}

// fileCall keeps a folder as an empty file whose name ends in a slash.
func fileCall(run drivertest.TaskRun, request protocol.FileRequest, input io.Reader) uint32 {
	files, last := run.Supervisor, protocol.FileMessage{Done: true}
	content, exists := files.ReadFile(request.Path)
	info := &protocol.FileInfo{Name: request.Path, Type: protocol.RegularFile}
	if creates := request.Op == protocol.Write || request.Op == protocol.Mkdir; !creates && !exists && request.Path != "." {
		return reply(run, protocol.FileMessage{Problem: "no such file or directory", Errno: "ENOENT"})
	}
	switch request.Op {
	case protocol.Stat:
		last.Info = info
	case protocol.Read:
		return reply(run, protocol.FileMessage{Data: []byte(content)}, last)
	case protocol.Write:
		var data []byte
		for pieces, done := json.NewDecoder(input), false; !done; {
			var piece protocol.FileMessage
			if pieces.Decode(&piece) != nil {
				return 1
			}
			data, done = append(data, piece.Data...), piece.Done
		}
		files.WriteFile(request.Path, string(data))
		last.Info = info
	case protocol.List:
		var entries []protocol.FileMessage
		for _, name := range files.Checkout() {
			entries = append(entries, protocol.FileMessage{Info: &protocol.FileInfo{Name: name}})
		}
		return reply(run, append(entries, last)...)
	case protocol.Mkdir:
		files.WriteFile(request.Path+"/", "")
		last.Info, info.Type = info, protocol.Folder
	case protocol.Remove:
		files.RemoveFile(request.Path)
	case protocol.Rename:
		files.RemoveFile(request.Path)
		files.WriteFile(request.To, content)
	case protocol.Watch:
		defer func() { _, _ = io.Copy(io.Discard, input) }() // until the caller leaves
		last = protocol.FileMessage{Change: &protocol.FileChange{Kind: protocol.Watching, Path: request.Path}}
	default:
		return 1
	}
	return reply(run, last)
}

// agentRun is done at once. Its agent is cat, so the log is the prompt.
func agentRun(run drivertest.TaskRun, job protocol.AgentJob, _ io.Reader) uint32 {
	if job.Command != "cat" {
		return reply(run, protocol.AgentStatus{Problem: "the agent cannot work yet"})
	}
	record, _ := json.Marshal(protocol.AgentRun{Number: 1, Task: job.Prompt, State: protocol.RunDone, Started: time.Now(), Ended: time.Now()})
	run.Supervisor.WriteFile(agentRunFile, string(record))
	run.Supervisor.WriteFile(agentLogFile, job.Prompt)
	return agentStatus(run)
}

func agentStatus(run drivertest.TaskRun) uint32 {
	status := protocol.AgentStatus{Server: protocol.AgentServer{State: protocol.ServerNone}}
	if record, exists := run.Supervisor.ReadFile(agentRunFile); exists && json.Unmarshal([]byte(record), &status.Run) != nil {
		return 1
	}
	return reply(run, status)
}

func agentLog(run drivertest.TaskRun) uint32 {
	log, _ := run.Supervisor.ReadFile(agentLogFile)
	_, _ = io.WriteString(run, log)
	return 0
}

func ideStart(run drivertest.TaskRun, _ protocol.IDESetup, _ io.Reader) uint32 {
	run.Supervisor.WriteFile(ideFile, "")
	return ideStatus(run)
}

func ideStop(run drivertest.TaskRun) uint32 {
	run.Supervisor.RemoveFile(ideFile)
	return ideStatus(run)
}

func ideStatus(run drivertest.TaskRun) uint32 {
	if _, runs := run.Supervisor.ReadFile(ideFile); runs {
		return reply(run, protocol.IDEStatus{State: protocol.IDEReady})
	}
	return reply(run, protocol.IDEStatus{State: protocol.IDEOff})
}
