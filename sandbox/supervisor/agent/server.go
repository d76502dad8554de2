//go:build linux

package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

const (
	serverStatePath = protocol.RunDir + "/agent-server.json"
	serverLogPath   = "/tmp/opencode-server.log"

	requestTimeout = 10 * time.Second
	startInterval  = 200 * time.Millisecond
	healthInterval = 5 * time.Second
	// unhealthyAfter is long, since the server shares its processors with the builds that it starts.
	unhealthyAfter     = 2 * time.Minute
	minPause, maxPause = time.Second, 15 * time.Second
)

// Server keeps `opencode serve` running. It lives in the supervisor, and so starts processes only through the reaper.
type Server struct {
	Reaper *reaper.Reaper
	Home   string
	// Env and Confine are those of a login, and are asked at each start.
	Env     func() []string
	Confine func(reaper.Command) reaper.Command
	// Write replaces a file in protocol.RunDir.
	Write func(path, text string) error
	Log   *slog.Logger

	mu         sync.Mutex
	state      protocol.AgentServer
	running    reaper.Command // what the live process was started with
	process    *reaper.Process
	restarting bool // the process was ended on purpose
	retry      chan struct{}
}

func (s *Server) command() (reaper.Command, error) {
	env := slices.Concat(s.Env(), commonVariables())
	variables := map[string]string{}
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		variables[name] = value
	}
	env = env[:0]
	for name, value := range variables {
		env = append(env, name+"="+value)
	}
	slices.Sort(env)
	path, err := find(variables["PATH"], s.Home)
	host, port, _ := net.SplitHostPort(protocol.AgentAddress)
	return s.Confine(reaper.Command{Path: path, Args: []string{path, "serve", "--hostname", host, "--port", port}, Env: env, Dir: protocol.CheckoutDir}), err
}

// set is called with mu held.
func (s *Server) set(state, problem string) {
	s.state.State, s.state.Problem = state, problem
	text, _ := json.Marshal(s.state)
	if err := s.Write(serverStatePath, string(text)); err != nil {
		s.Log.Warn("cannot record the agent's state", "error", err)
	}
}

// Update starts the server, or restarts it if its variables or rules have changed.
// Work in progress is never cut short for that: the next health check tries again.
func (s *Server) Update(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retry == nil {
		s.retry = make(chan struct{}, 1)
		s.set(protocol.ServerStarting, "")
		go s.supervise(context.WithoutCancel(ctx))
		return
	}
	if want, _ := s.command(); s.process == nil || s.restarting || reflect.DeepEqual(want, s.running) {
		return
	}
	if s.state.State == protocol.ServerReady && (working(s.Home) || hasActiveConversation(ctx)) {
		return
	}
	s.restarting = true
	s.set(protocol.ServerStarting, "")
	_ = s.process.Signal(syscall.SIGKILL)
}

// Retry ends the pause after a failure, for a user who has just fixed its cause.
func (s *Server) Retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state.State == protocol.ServerFailed {
		s.set(protocol.ServerStarting, "")
		select {
		case s.retry <- struct{}{}:
		default:
		}
	}
}

func (s *Server) supervise(ctx context.Context) {
	for pause := minPause; ; {
		began := time.Now()
		err := s.serve(ctx)
		s.mu.Lock()
		restarting, known := s.restarting, s.state.Problem == err.Error()
		if s.process != nil && !restarting {
			s.state.Restarts++
		}
		s.process, s.restarting = nil, false
		if !restarting {
			s.set(protocol.ServerFailed, err.Error())
		}
		s.mu.Unlock()
		if restarting {
			continue
		} else if !known {
			s.Log.Warn("opencode is not running", "error", err)
		}
		if time.Since(began) > unhealthyAfter {
			pause = minPause
		}
		select {
		case <-time.After(pause):
			pause = min(2*pause, maxPause)
		case <-s.retry:
		}
	}
}

func (s *Server) start() (*reaper.Process, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	cmd, err := s.command()
	if err != nil {
		return nil, err
	}
	// Not through a link that the agent left there: this process can open what the agent cannot.
	_ = os.Remove(serverLogPath)
	log, err := os.OpenFile(serverLogPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	s.running = cmd
	cmd.Stdout, cmd.Stderr = log, log
	if s.process, err = s.Reaper.Start(cmd); err == nil {
		s.set(protocol.ServerStarting, "")
	}
	return s.process, err
}

// serve returns why the server has ended, which is never nil.
func (s *Server) serve(ctx context.Context) error {
	process, err := s.start()
	if err != nil {
		return err
	}
	for healthy, interval := time.Now(), startInterval; ; {
		select {
		case <-process.Done():
			return fmt.Errorf("opencode has exited; its output is in %s on the agent side", serverLogPath)
		case <-time.After(interval):
		}
		// While it starts, it can take a connection and never answer it.
		check, cancel := context.WithTimeout(ctx, 10*interval)
		health, _ := getJSON[struct{ Healthy bool }](check, "/global/health")
		cancel()
		switch {
		case health.Healthy:
			s.mu.Lock()
			if s.state.State != protocol.ServerReady && !s.restarting {
				s.set(protocol.ServerReady, "")
				s.Log.Info("opencode is ready")
			}
			s.mu.Unlock()
			healthy, interval = time.Now(), healthInterval
			s.Update(ctx)
		case time.Since(healthy) > unhealthyAfter:
			_ = process.Signal(syscall.SIGKILL)
			<-process.Done()
			return errors.New("opencode stopped answering its health check")
		}
	}
}
