// Package api is the gRPC face. A method converts its request, makes one call to control, and converts the answer.
package api

import (
	"crypto/x509"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/internal/protolimit"
)

// Config is what the API works with.
type Config struct {
	Control *control.Control
	// Admit returns an error unless a connection may carry credentials. It returns its client certificate's verified chain, if any.
	Admit func(net.Conn) ([]*x509.Certificate, error)
	// Ready returns nil while the gateway can take logins.
	Ready func() error
	Drain *drain.Drain
}

// NewServer returns a server for connections whose TLS, if any, has been terminated already.
func NewServer(config Config) *grpc.Server {
	server := grpc.NewServer(
		grpc.Creds(transport{insecure.NewCredentials()}),
		protolimit.Fields(maxFields), grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(maxMessage),
		grpc.MaxRecvMsgSize(maxMessage), grpc.MaxConcurrentStreams(maxStreams), grpc.MaxHeaderListSize(16<<10), grpc.ConnectionTimeout(10*time.Second),
		// A client that has died must not keep a workspace awake.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute, MaxConnectionIdle: 15 * time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	)
	// Each service embeds its Unsafe interface, so that a missing method fails to compile.
	c, g := config.Control, &registrar{Server: server, interceptor: interceptor{config}}
	pb.RegisterWorkspaceServiceServer(g, &workspaceService{workspaces: c.Workspaces, events: c.Events, terminals: c.Terminals})
	pb.RegisterAgentServiceServer(g, &agentService{agents: c.Agents})
	pb.RegisterSnapshotServiceServer(g, &snapshotService{snapshots: c.Snapshots})
	pb.RegisterExecServiceServer(g, &execService{programs: c.Programs})
	pb.RegisterFileServiceServer(g, &fileService{files: c.Files})
	pb.RegisterProviderServiceServer(g, &providerService{providers: c.Providers})
	pb.RegisterInferenceServiceServer(g, &inferenceService{inference: c.Inference})
	pb.RegisterPolicyServiceServer(g, &policyService{policies: c.Policies})
	pb.RegisterDraftServiceServer(g, &draftService{drafts: c.Drafts})
	pb.RegisterSettingsServiceServer(g, &settingsService{settings: c.Settings})
	pb.RegisterSessionServiceServer(g, &sessionService{sessions: c.Sessions})
	pb.RegisterTokenServiceServer(g, &tokenService{tokens: c.Tokens})
	pb.RegisterUserServiceServer(g, &userService{users: c.Users, auth: c.Auth, keys: c.Keys})
	pb.RegisterRepoServiceServer(g, &repoService{repos: c.Repos})
	pb.RegisterImageServiceServer(g, &imageService{images: c.Images})
	pb.RegisterAuditServiceServer(g, &auditService{audit: c.Audit})
	grpc_health_v1.RegisterHealthServer(g, newHealth(server, config.Ready))
	reflection.Register(g)
	return server
}
