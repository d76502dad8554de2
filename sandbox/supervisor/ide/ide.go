//go:build linux

// Package ide starts and stops VS Code's server. All of it runs as tasks, under a login's filesystem
// rules, and keeps its state in protocol.IDEDir: the supervisor holds nothing for an IDE, on or off.
package ide

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	recordPath  = protocol.IDEDir + "/server.json"
	logPath     = protocol.IDEDir + "/server.log"
	noticesPath = protocol.IDEDir + "/notices"

	startTimeout = 3 * time.Minute
	// stopTimeout is how long the server gets to write what it holds.
	stopTimeout = 10 * time.Second
	// No event says that a server answers, or that a process which is not our child has ended.
	pollInterval = 50 * time.Millisecond
)

// A record describes the server that was last started.
type record struct {
	PID   int
	Birth string // tells it from a later process with its id
	Began time.Time
	Ready bool // it has answered once
}

// startTime is empty for a process that has ended.
func startTime(pid int) string {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	if fields := strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:])); len(fields) > 19 && fields[0] != "Z" {
		return fields[19]
	}
	return ""
}

func (r record) alive() bool { return r.PID > 1 && r.Birth != "" && startTime(r.PID) == r.Birth }

func (r record) save() error {
	text, _ := json.Marshal(r)
	return replace(recordPath, text)
}

func load() (r record, found bool) {
	text, _ := os.ReadFile(recordPath)
	found = json.Unmarshal(text, &r) == nil
	return r, found
}

// httpStatus sends one request to a Unix socket, and returns the status of its answer, or 0.
func httpStatus(socket, method, path, body string) int {
	client := http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}}
	request, _ := http.NewRequest(method, "http://localhost"+path, strings.NewReader(body))
	response, err := client.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

func tail(path string, size int64) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	_, _ = file.Seek(-size, io.SeekEnd) // a shorter file is read whole
	text, _ := io.ReadAll(io.LimitReader(file, size))
	return strings.TrimSpace(string(text))
}

func logTail() string { return strings.Join(strings.Fields(tail(logPath, 300)), " ") }

func failed(format string, args ...any) protocol.IDEStatus {
	return protocol.IDEStatus{State: protocol.IDEFailed, Reason: fmt.Sprintf(format, args...)}
}

// Status changes nothing.
func Status() protocol.IDEStatus {
	server, found := load()
	switch {
	case !found:
		return protocol.IDEStatus{State: protocol.IDEOff}
	case !server.alive():
		return failed("the IDE has exited, with its output in %s. The last lines are: %s", logPath, logTail())
	case server.Ready:
		return protocol.IDEStatus{State: protocol.IDEReady, Notices: strings.FieldsFunc(tail(noticesPath, 32<<10), func(r rune) bool { return r == '\n' })}
	case time.Since(server.Began) > startTimeout:
		return failed("the IDE did not answer within %s; its output is in %s", startTimeout, logPath)
	}
	return protocol.IDEStatus{State: protocol.IDEStarting}
}

// Start starts a server unless one is running, and returns when it answers or has failed.
func Start(home string, setup protocol.IDESetup) protocol.IDEStatus {
	if status := Status(); status.State == protocol.IDEReady && httpStatus(protocol.IDESocket, http.MethodGet, "/version", "") == http.StatusOK {
		return status
	}
	program, err := find(home, setup.Bundle)
	if errors.Is(err, errNeedsBundle) {
		return protocol.IDEStatus{State: protocol.IDEPending}
	} else if err != nil {
		return failed("%v", err)
	}
	if Status().State != protocol.IDEStarting {
		Stop()
		if err := launch(program, setup); err != nil {
			return failed("the IDE cannot start: %v; a filesystem_policy must let it write to ~ and /tmp", err)
		}
	}
	for Status().State == protocol.IDEStarting {
		// Unlike code-server's health route, this one loads VS Code itself.
		answer := httpStatus(protocol.IDESocket, http.MethodGet, "/version", "")
		server, _ := load()
		if answer >= http.StatusInternalServerError && server.alive() { // it will not load at the next try either
			_ = syscall.Kill(-server.PID, syscall.SIGTERM)
			return failed("the IDE answers with status %d; see its log in %s. The last lines are: %s", answer, logPath, logTail())
		} else if answer != http.StatusOK {
			time.Sleep(pollInterval)
			continue
		}
		server.Ready = true
		if err := errors.Join(server.save(), startFollowUp(server.PID, program, setup)); err != nil {
			return failed("the IDE cannot be set up: %v", err)
		}
	}
	return Status()
}

func launch(program program, setup protocol.IDESetup) error {
	if err := os.MkdirAll(protocol.IDEDir, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	program.configure(setup)
	cmd := exec.Command(program.Path, program.serveArgs()...)
	// Windows put their sockets in the runtime folder, where followUp finds them.
	cmd.Env = append(os.Environ(), "VSCODE_PROXY_URI="+setup.PortURL, "XDG_RUNTIME_DIR="+protocol.IDEDir)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	if err := (record{PID: cmd.Process.Pid, Birth: startTime(cmd.Process.Pid), Began: time.Now()}).save(); err != nil {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		return err
	}
	return nil
}

// Stop ends the server with its helpers. What it keeps is in the home folder, and stays.
func Stop() protocol.IDEStatus {
	server, _ := load()
	// A group's id is not used again while it has a member, so it is ours unless another process has the leader's id.
	if server.PID > 1 && (server.alive() || startTime(server.PID) == "") {
		_ = syscall.Kill(-server.PID, syscall.SIGTERM)
		for deadline := time.Now().Add(stopTimeout); syscall.Kill(-server.PID, 0) == nil && time.Now().Before(deadline); {
			time.Sleep(pollInterval)
		}
		_ = syscall.Kill(-server.PID, syscall.SIGKILL)
	}
	_ = os.RemoveAll(protocol.IDEDir)
	return Status()
}
