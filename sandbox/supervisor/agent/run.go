//go:build linux

package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// JobCommand is the supervisor's subcommand that Work serves.
const JobCommand = "agent-job"

const (
	// The latest run's files are in the agent's home, so that they outlast a sleep.
	runFolder                   = ".postern"
	lockFile, runFile, logFile  = "run.lock", "run.json", "run.log"
	lockFD                      = 3
	maxLog                      = 64 << 20
	readyTimeout, watchInterval = 3 * time.Minute, 100 * time.Millisecond
)

func runPath(home, name string) string { return filepath.Join(home, runFolder, name) }

// working reports whether a run is under way: its process holds the lock, so this cannot go stale.
func working(home string) bool {
	lock, err := os.OpenFile(runPath(home, lockFile), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer lock.Close()
	return errors.Is(syscall.Flock(int(lock.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

func readJSON[T any](path string, value *T) {
	text, _ := os.ReadFile(path)
	_ = json.Unmarshal(text, value)
}

func saveRun(home string, run protocol.AgentRun) error {
	text, err := json.Marshal(run)
	path := runPath(home, runFile)
	return errors.Join(err, os.WriteFile(path+".new", text, 0o600), os.Rename(path+".new", path))
}

func serverState() protocol.AgentServer {
	server := protocol.AgentServer{State: protocol.ServerNone}
	readJSON(serverStatePath, &server)
	return server
}

// Status describes the server and the latest run.
func Status(ctx context.Context, home string) (status protocol.AgentStatus) {
	status.Server, status.Busy = serverState(), working(home)
	if readJSON(runPath(home, runFile), &status.Run); status.Run.State == protocol.RunWorking && !status.Busy {
		status.Run.State = protocol.RunInterrupted
	}
	status.Busy = status.Busy || status.Server.State == protocol.ServerReady && hasActiveConversation(ctx)
	return status
}

// AwaitServer returns once the server is ready or has failed.
func AwaitServer() protocol.AgentServer {
	for deadline := time.Now().Add(readyTimeout); ; time.Sleep(watchInterval) {
		if server := serverState(); server.State != protocol.ServerStarting || time.Now().After(deadline) {
			return server
		}
	}
}

// AwaitIdle returns once there is neither a run nor any other work in a conversation.
func AwaitIdle(ctx context.Context, home string) {
	for first := true; first || working(home); first = false {
		if lock, err := os.Open(runPath(home, lockFile)); err == nil {
			_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_SH)
			_ = lock.Close()
		}
		if serverState().State == protocol.ServerReady {
			awaitConversationsIdle(ctx)
		}
	}
}

// Start leaves job to a process of its own, which no connection's end affects.
func Start(home string, job protocol.AgentJob) error {
	if server := AwaitServer(); job.Command == "" && server.State != protocol.ServerReady {
		return fmt.Errorf("the agent cannot work yet: %s", server.Problem)
	}
	if err := os.MkdirAll(runPath(home, ""), 0o700); err != nil {
		return err
	}
	lock, err := os.OpenFile(runPath(home, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	// A status check holds the lock for an instant.
	for tries := 10; syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil; tries-- {
		if time.Sleep(watchInterval); tries == 0 {
			return errors.New("the agent is still working on its last task; follow it with `agent logs --follow`, or end it with `agent stop`")
		}
	}
	var last protocol.AgentRun
	readJSON(runPath(home, runFile), &last)
	run := protocol.AgentRun{Number: last.Number + 1, Task: plain.Clip(strings.Join(strings.Fields(job.Prompt), " "), 200), State: protocol.RunWorking, Started: time.Now().UTC()}
	if err := errors.Join(saveRun(home, run), os.WriteFile(runPath(home, logFile), nil, 0o600)); err != nil {
		return err
	}
	worker := exec.Command(protocol.SupervisorPath, JobCommand)
	worker.ExtraFiles, worker.SysProcAttr = []*os.File{lock}, &syscall.SysProcAttr{Setsid: true}
	stdin, err := worker.StdinPipe()
	if err := errors.Join(err, worker.Start()); err != nil {
		return err
	}
	return errors.Join(json.NewEncoder(stdin).Encode(job), stdin.Close())
}

// Work does the job on its stdin, holding the lock that Start passed on.
func Work(home string) error {
	syscall.CloseOnExec(lockFD) // a daemon that the agent leaves behind is not the run
	var job protocol.AgentJob
	if err := json.NewDecoder(os.Stdin).Decode(&job); err != nil {
		return err
	}
	log, err := os.OpenFile(runPath(home, logFile), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer log.Close()
	var run protocol.AgentRun
	readJSON(runPath(home, runFile), &run)

	cmd := exec.Command("/bin/sh", "-c", job.Command)
	if job.Command == "" {
		// Nobody is there to grant permissions. The sandbox is the boundary, and what the configuration denies stays denied.
		// As a word of its own, a title that starts with a dash would be read as a flag.
		cmd, err = clientCommand("run", "--attach", serverURL, "--dir", protocol.CheckoutDir, "--auto", "--title="+plain.Clip(run.Task, 60))
	}
	if err == nil {
		output := &limitedWriter{log, maxLog}
		cmd.Env = append(cmd.Environ(), "NO_COLOR=1")
		cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = strings.NewReader(job.Prompt), output, output, time.Second
		err = cmd.Run()
	}
	run.State, run.ExitStatus, run.Ended = protocol.RunDone, cmd.ProcessState.ExitCode(), time.Now().UTC()
	if run.ExitStatus != 0 {
		run.State = protocol.RunFailed
		_, _ = fmt.Fprintln(log, "postern: the agent failed:", err)
	}
	return saveRun(home, run)
}

// limitedWriter drops what is written beyond its limit, and lets the writer go on.
type limitedWriter struct {
	w         io.Writer
	remaining int
}

func (c *limitedWriter) Write(p []byte) (int, error) {
	n, _ := c.w.Write(p[:min(len(p), c.remaining)])
	c.remaining -= n
	return len(p), nil
}

// Log copies the latest run's output, and with follow goes on until that run ends.
func Log(home string, follow bool, out io.Writer) error {
	log, err := os.Open(runPath(home, logFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer log.Close()
	for {
		more := follow && working(home)
		if _, err := io.Copy(out, log); err != nil || !more {
			return err
		}
		time.Sleep(watchInterval)
	}
}
