package drivertest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
)

// Supervisor stands in for the supervisor of a Fake's sandbox.
type Supervisor struct {
	// Spec is what it was started with.
	Spec sandbox.Spec

	fake        *Fake
	volume, tmp *files
	life        context.Context
	exit        context.CancelCauseFunc
	verifier    *keys.Verifier
	frozen      atomic.Bool
	terminals   atomic.Pointer[[]protocol.Terminal]
	activity    atomic.Pointer[func() protocol.Activity]
	warned      atomic.Bool
	gateway     atomic.Pointer[grpc.ClientConn]
}

func newSupervisor(fake *Fake, spec sandbox.Spec, volume *files) *Supervisor {
	s := &Supervisor{Spec: spec, fake: fake, volume: volume, tmp: new(files), verifier: keys.NewVerifier(spec.Boot.Side, spec.Boot.Skew)}
	s.life, s.exit = context.WithCancelCause(context.Background())
	return s
}

// Exit ends the sandbox: in order, or with a crash. It does nothing for a nil Supervisor.
func (s *Supervisor) Exit(crash error) {
	if s != nil {
		s.exit(crash)
	}
}

// Freeze makes it leave heartbeats unanswered, or answer them again.
func (s *Supervisor) Freeze(frozen bool) { s.frozen.Store(frozen) }

// SetTerminals sets the named terminals that it reports.
func (s *Supervisor) SetTerminals(terminals ...protocol.Terminal) { s.terminals.Store(&terminals) }

// SetActivity has it report what report returns. Until then it refuses the request, as an older supervisor does.
func (s *Supervisor) SetActivity(report func() protocol.Activity) { s.activity.Store(&report) }

// Warned reports whether the gateway has announced a stop.
func (s *Supervisor) Warned() bool { return s.warned.Load() }

// Gateway calls back over the latest control link.
func (s *Supervisor) Gateway() callbackpb.CallbackClient {
	return callbackpb.NewCallbackClient(s.gateway.Load())
}

// files returns where a file is kept, and its name there. Each side has a home of its own.
func (s *Supervisor) files(file string) (*files, string) {
	if strings.HasPrefix(file, "/tmp/") {
		return s.tmp, file
	}
	return s.volume, strings.Replace(file, "~", protocol.Home(s.Spec.Boot.User), 1)
}

// ReadFile reports whether the file exists. A path is in the checkout unless it starts with ~/ or /tmp/.
func (s *Supervisor) ReadFile(file string) (content string, exists bool) {
	in, name := s.files(file)
	return in.read(name)
}

// WriteFile creates or replaces a file.
func (s *Supervisor) WriteFile(file, content string) {
	in, name := s.files(file)
	in.write(name, content)
}

// RemoveFile does nothing if the file does not exist.
func (s *Supervisor) RemoveFile(file string) {
	in, name := s.files(file)
	in.remove(name)
}

// Checkout returns the names of the checkout's files, sorted.
func (s *Supervisor) Checkout() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.volume.all())), path.IsAbs)
}

func (s *Supervisor) serve(transport net.Conn) {
	defer transport.Close()
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = transport.Close() })
	if s.verifier.Answer(transport, time.Now()) != nil {
		return
	}
	config := &ssh.ServerConfig{PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
		if !bytes.Equal(key.Marshal(), s.Spec.Boot.Side.Gateway) {
			return nil, errors.New("not the gateway's key")
		}
		return nil, nil
	}}
	config.AddHostKey(s.Spec.Boot.Side.HostKey())
	conn, channels, requests, err := ssh.NewServerConn(transport, config)
	if err != nil {
		return
	}
	var hello protocol.Hello
	opening := <-requests
	if opening == nil || opening.Type != protocol.HelloRequest || json.Unmarshal(opening.Payload, &hello) != nil || opening.Reply(true, nil) != nil {
		return
	}
	go s.answer(requests, hello.Session != nil && hello.Session.Lifecycle)
	if hello.Control != nil {
		go s.followChanges(ctx, conn)
	}
	for open := range channels {
		if hello.Session == nil || open.ChannelType() != "session" {
			_ = open.Reject(ssh.ConnectionFailed, "nothing listens")
		} else if channel, requests, err := open.Accept(); err == nil {
			go s.session(ctx, channel, requests, hello.Session.Task)
		}
	}
}

func (s *Supervisor) answer(requests <-chan *ssh.Request, lifecycle bool) {
	for request := range requests {
		switch {
		case s.frozen.Load():
		case request.Type == protocol.TerminalsRequest:
			reply, _ := json.Marshal(s.terminals.Load())
			_ = request.Reply(true, reply)
		case request.Type == protocol.ActivityRequest && lifecycle && s.activity.Load() != nil:
			reply, _ := json.Marshal((*s.activity.Load())())
			_ = request.Reply(true, reply)
		case request.Type == protocol.StoppingRequest && lifecycle:
			s.warned.Store(true)
			_ = request.Reply(true, nil)
		case request.Type == protocol.PortsRequest:
			_ = request.Reply(true, []byte("[]"))
		default:
			_ = request.Reply(false, nil)
		}
	}
}

// followChanges confirms each change of settings, as a supervisor does once it has applied it.
func (s *Supervisor) followChanges(ctx context.Context, control ssh.Conn) {
	client, err := grpc.NewClient("passthrough:gateway", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			channel, requests, err := control.OpenChannel(protocol.CallbackChannel, nil)
			if err != nil {
				return nil, err
			}
			return link.NewStream(channel, requests), nil
		}))
	if err != nil {
		return
	}
	defer client.Close()
	s.gateway.Store(client)
	changes, err := s.Gateway().WatchChanges(ctx)
	for err == nil {
		var revision *callbackpb.Revision
		if revision, err = changes.Recv(); err == nil {
			err = changes.Send(revision)
		}
	}
}

func (s *Supervisor) session(ctx context.Context, channel ssh.Channel, requests <-chan *ssh.Request, isTask bool) {
	for request := range requests {
		var exec struct{ Command string }
		starts := request.Type == "shell" || request.Type == "exec" && ssh.Unmarshal(request.Payload, &exec) == nil
		if _ = request.Reply(true, nil); !starts {
			continue
		}
		go func() {
			defer channel.Close()
			name, run := ShellTask, TaskRun{ctx, s, channel, exec.Command}
			if isTask {
				name = exec.Command
			}
			status := struct{ Status uint32 }{127}
			if _, task := s.fake.record(name, s.Spec.ID); task != nil {
				status.Status = task(run)
			}
			_, _ = channel.SendRequest("exit-status", false, ssh.Marshal(status))
		}()
	}
}
