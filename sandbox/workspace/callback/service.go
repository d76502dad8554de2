// Package callback is the gateway's gRPC service for one side's supervisor.
package callback

import (
	"context"
	"crypto/sha256"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/internal/protolimit"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/settings"
)

// What one side may send.
const (
	maxMessage     = 256 << 10
	maxFields      = 4096 // of one message
	maxStreams     = 8
	callsPerSecond = 50
	callBurst      = 200
	maxProposals   = 16
	maxLogLines    = 128
	maxLogLine     = 1024
)

// Config connects a Service to its side.
type Config struct {
	Certificates []byte
	// Agent is told while the workspace has its agent side on. It may be nil.
	Agent *callbackpb.Agent
	// Propose files a draft, and says what became of it.
	Propose func(address string, binaries []string) (outcome string, ok bool)
	// Log takes a line that is bounded and safe for a terminal.
	Log func(level, message string)
}

// Service outlives control links: it answers each of them in turn.
type Service struct {
	callbackpb.UnimplementedCallbackServer
	config Config
	calls  *rate.Limiter

	mu      sync.Mutex
	answers answers
	digest  [sha256.Size]byte // of answers, without their revisions
	wanted  uint64            // the revision at which digest last changed
	applied bool              // the supervisor has confirmed wanted
	changed chan struct{}     // closed and replaced when wanted or applied changes
}

type answers struct {
	settings    *callbackpb.SandboxSettings
	environment *callbackpb.ProviderEnvironment
	inference   *callbackpb.InferenceBundle
}

// New returns a Service that answers from a.
func New(config Config, a *access.Access) *Service {
	s := &Service{config: config, calls: rate.NewLimiter(callsPerSecond, callBurst), changed: make(chan struct{})}
	s.Update(a)
	return s
}

// Update announces a only if it changes what the supervisor would be told.
func (s *Service) Update(a *access.Access) {
	next := answersFor(a, s.config)
	hash := sha256.New()
	for _, message := range []proto.Message{next.settings, next.environment, next.inference} {
		encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(message)
		hash.Write(append(encoded, 0))
	}
	digest := [sha256.Size]byte(hash.Sum(nil))
	next.settings.Revision = a.Revision

	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers = next
	if digest != s.digest {
		s.digest, s.wanted, s.applied = digest, a.Revision, false
		s.signal()
	}
}

func answersFor(a *access.Access, config Config) answers {
	told := &callbackpb.SandboxSettings{
		Policy: a.Policy.Record.YAML, PolicyVersion: uint32(a.Policy.Record.Version),
		PolicyHash: access.Hash(a.Policy.Record.YAML), PolicySource: a.Policy.Source,
		Settings: map[string]string{}, PortMaps: a.PortMaps(), Certificates: config.Certificates, Devcontainer: a.Devcontainer,
		NoRoot: a.Policy.NoRoot,
	}
	if a.Agent {
		told.Agent = config.Agent
	}
	for _, key := range settings.Keys {
		told.Settings[key.Name] = a.Settings.Get(key)
	}
	if f := a.Policy.Filesystem; f != nil {
		told.Filesystem = &callbackpb.Filesystem{ReadOnly: f.ReadOnly, ReadWrite: f.ReadWrite}
	}
	for _, rule := range a.Policy.Rules {
		for _, binary := range rule.Binaries {
			told.Binaries = append(told.Binaries, binary.Path)
		}
	}
	slices.Sort(told.Binaries)
	told.Binaries = slices.Compact(told.Binaries)

	bundle := &callbackpb.InferenceBundle{Revision: uint64(a.Route.Version)}
	if a.Inference != nil {
		bundle.Routes = []*callbackpb.InferenceRoute{{BaseUrl: "http://" + protocol.InferenceHost, Api: string(a.Inference.Type.API), Model: a.Route.Model}}
	}
	return answers{told, &callbackpb.ProviderEnvironment{Environment: a.Environment()}, bundle}
}

// signal is called with mu held.
func (s *Service) signal() {
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *Service) state() (applied bool, changed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.applied, s.changed
}

func (s *Service) current() answers {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.answers
}

// Await returns once the supervisor says that it has applied the last Update.
func (s *Service) Await(ctx context.Context) error {
	for {
		applied, changed := s.state()
		if applied {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Serve answers on conn until it or ctx ends.
func (s *Service) Serve(ctx context.Context, conn net.Conn) {
	server := grpc.NewServer(
		grpc.MaxRecvMsgSize(maxMessage), grpc.MaxConcurrentStreams(maxStreams), grpc.MaxHeaderListSize(8<<10),
		protolimit.Fields(maxFields), grpc.StaticStreamWindowSize(64<<10),
		grpc.ReadBufferSize(0), grpc.WriteBufferSize(4<<10),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			if !s.calls.Allow() {
				return nil, status.Error(codes.ResourceExhausted, "too many calls; slow down")
			}
			return handle(ctx, request)
		}),
	)
	defer server.Stop()
	callbackpb.RegisterCallbackServer(server, s)
	_ = server.Serve(link.Listen(ctx, conn))
}

// GetSandboxSettings implements the service.
func (s *Service) GetSandboxSettings(context.Context, *callbackpb.GetSandboxSettingsRequest) (*callbackpb.SandboxSettings, error) {
	return s.current().settings, nil
}

// GetSandboxProviderEnvironment implements the service.
func (s *Service) GetSandboxProviderEnvironment(context.Context, *callbackpb.GetSandboxProviderEnvironmentRequest) (*callbackpb.ProviderEnvironment, error) {
	return s.current().environment, nil
}

// GetInferenceBundle implements the service.
func (s *Service) GetInferenceBundle(context.Context, *callbackpb.GetInferenceBundleRequest) (*callbackpb.InferenceBundle, error) {
	bundle := s.current().inference
	return &callbackpb.InferenceBundle{Routes: bundle.Routes, Revision: bundle.Revision, GeneratedAtMs: time.Now().UnixMilli()}, nil
}

// SubmitPolicyAnalysis implements the service.
func (s *Service) SubmitPolicyAnalysis(_ context.Context, analysis *callbackpb.PolicyAnalysis) (*callbackpb.PolicyAnalysisResult, error) {
	if len(analysis.Proposals) > maxProposals {
		return nil, status.Errorf(codes.InvalidArgument, "send at most %d proposals at a time", maxProposals)
	}
	result := new(callbackpb.PolicyAnalysisResult)
	for _, proposal := range analysis.Proposals {
		var binaries []string
		if proposal.Binary != "" {
			binaries = []string{proposal.Binary}
		}
		outcome, ok := s.config.Propose(proposal.Address, binaries)
		result.Outcomes, result.Refused = append(result.Outcomes, outcome), append(result.Refused, !ok)
	}
	return result, nil
}

// PushSandboxLogs implements the service.
func (s *Service) PushSandboxLogs(_ context.Context, logs *callbackpb.SandboxLogs) (*callbackpb.PushSandboxLogsResponse, error) {
	if len(logs.Lines) > maxLogLines {
		return nil, status.Errorf(codes.InvalidArgument, "send at most %d lines at a time", maxLogLines)
	}
	for _, line := range logs.Lines {
		s.config.Log(plain.Label(line.Level, 8), plain.Line(plain.Clip(line.Message, maxLogLine)))
	}
	return new(callbackpb.PushSandboxLogsResponse), nil
}

// WatchChanges implements the service. It has one announcement out at a time, so changes coalesce for a slow supervisor.
func (s *Service) WatchChanges(stream callbackpb.Callback_WatchChangesServer) error {
	for {
		if err := s.calls.Wait(stream.Context()); err != nil {
			return err
		}
		s.mu.Lock()
		announced, digest := s.wanted, s.digest
		s.mu.Unlock()
		if err := stream.Send(&callbackpb.Revision{Revision: announced}); err != nil {
			return err
		}
		if _, err := stream.Recv(); err != nil {
			return err
		}
		s.mu.Lock()
		if s.applied = digest == s.digest && announced == s.wanted; s.applied {
			s.signal()
		}
		s.mu.Unlock()
		for applied, changed := s.state(); applied; applied, changed = s.state() {
			select {
			case <-changed:
			case <-stream.Context().Done():
				return stream.Context().Err()
			}
		}
	}
}
