//go:build linux

package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
)

// retryPause follows a failed call, which on a live link means that the gateway's rate limit refused it.
const retryPause = 200 * time.Millisecond

// gatewaySettings are what the gateway last sent. They stay in force while the gateway is away.
type gatewaySettings struct {
	env          []string
	filesystem   *callbackpb.Filesystem
	noRoot       bool
	certificates string
	repo         protocol.Devcontainer
}

// followGateway keeps the sandbox in step with the gateway for as long as ctx, the life of control, lasts.
func (s *supervisor) followGateway(ctx context.Context, control ssh.Conn) {
	conn, err := grpc.NewClient("passthrough:///gateway",
		grpc.WithTransportCredentials(insecure.NewCredentials()), // the link is already authenticated and encrypted
		grpc.WithReadBufferSize(0), grpc.WithWriteBufferSize(4<<10), grpc.WithIdleTimeout(0),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			channel, requests, err := control.OpenChannel(protocol.CallbackChannel, nil)
			if err != nil {
				return nil, err
			}
			return link.NewStream(channel, requests), nil
		}))
	if err != nil {
		s.log.Error("cannot call the gateway", "error", err)
		return
	}
	defer conn.Close()
	gateway := callbackpb.NewCallbackClient(conn)
	s.callbacks.Store(&gateway)
	go s.logs.push(ctx, gateway)
	for {
		err := s.watch(ctx, gateway)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
			s.log.Debug("asking the gateway again", "error", err)
		}
	}
}

func (s *supervisor) watch(ctx context.Context, gateway callbackpb.CallbackClient) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	changes, err := gateway.WatchChanges(ctx)
	for err == nil {
		var revision *callbackpb.Revision
		if revision, err = changes.Recv(); err != nil {
			break
		}
		if err = s.fetch(ctx, gateway); err == nil {
			err = changes.Send(revision)
		}
	}
	return err
}

func (s *supervisor) fetch(ctx context.Context, gateway callbackpb.CallbackClient) error {
	settings, settingsErr := gateway.GetSandboxSettings(ctx, new(callbackpb.GetSandboxSettingsRequest))
	providers, providersErr := gateway.GetSandboxProviderEnvironment(ctx, new(callbackpb.GetSandboxProviderEnvironmentRequest))
	inference, inferenceErr := gateway.GetInferenceBundle(ctx, new(callbackpb.GetInferenceBundleRequest))
	if err := errors.Join(settingsErr, providersErr, inferenceErr); err != nil {
		return err
	}
	next := &gatewaySettings{filesystem: settings.Filesystem, noRoot: settings.NoRoot, certificates: string(settings.Certificates)}
	for name, value := range providers.Environment {
		next.env = append(next.env, name+"="+value)
	}
	for _, route := range inference.Routes {
		next.env = append(next.env, "POSTERN_INFERENCE_URL="+route.BaseUrl, "POSTERN_INFERENCE_API="+route.Api, "POSTERN_INFERENCE_MODEL="+route.Model)
	}
	_ = json.Unmarshal(settings.Devcontainer, &next.repo) // there may be none
	agentEnv, err := agentEnvironment(settings.Agent, inference.Routes)
	if err != nil {
		s.log.Warn("cannot write the agent's files", "error", err)
	}
	next.env = append(next.env, agentEnv...)
	if before := s.settings.Load(); before == nil || before.certificates != next.certificates {
		if err := s.trust(next); err != nil {
			s.log.Warn("cannot add the gate's CA to every trust store", "error", err)
		}
	}
	if err := s.explainSudo(next.noRoot); err != nil {
		s.log.Warn("cannot write what sudo says", "error", err)
	}
	_ = s.logs.level.UnmarshalText([]byte(settings.Settings["log_level"])) // an unknown level leaves the old one
	s.egress.configure(settings.PortMaps, settings.Binaries)
	s.settings.Store(next)
	if settings.Agent.GetServe() {
		s.agent.Update(ctx)
	}
	s.log.Info("settings applied", "revision", settings.Revision, "policy", settings.PolicySource, "version", settings.PolicyVersion)
	return nil
}
