package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

func (s *server) ListSessions(ctx context.Context, r *pb.ListSessionsRequest) (*pb.ListSessionsResponse, error) {
	all, err := s.Control.Sessions.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "sessions", all, func(s control.Session) string { return joinKey(timeKey(s.Started), s.ID) })
	return &pb.ListSessionsResponse{NextPageToken: next, Sessions: each(all, func(s control.Session) *pb.Session {
		return &pb.Session{
			Id: s.ID, User: s.User, WorkspaceId: s.Workspace, Repo: s.Repo, Branch: text(s.Branch),
			Client: s.Client, Fingerprint: s.Fingerprint, StartTime: stamp(s.Started),
		}
	})}, err
}

func (s *server) KillSession(ctx context.Context, r *pb.KillSessionRequest) (*pb.KillSessionResponse, error) {
	return new(pb.KillSessionResponse), s.Control.Sessions.Kill(actor(ctx), r.Id)
}

var tokenKinds = map[control.TokenKind]pb.TokenKind{
	control.APIToken: pb.TokenKind_TOKEN_KIND_API, control.TunnelToken: pb.TokenKind_TOKEN_KIND_TUNNEL, control.BrowserToken: pb.TokenKind_TOKEN_KIND_BROWSER,
}

func token(t control.Token) *pb.Token {
	return &pb.Token{
		Id: t.ID, User: t.User, Name: t.Name, Kind: tokenKinds[t.Kind], WorkspaceId: t.Workspace, ParentId: t.Parent,
		CreateTime: stamp(t.Created), ExpireTime: stamp(t.Expires),
	}
}

func (s *server) CreateToken(ctx context.Context, r *pb.CreateTokenRequest) (*pb.CreateTokenResponse, error) {
	spec := control.TokenSpec{Name: r.Name, Tunnel: r.TunnelWorkspace}
	if r.Ttl != nil {
		spec.TTL = new(r.Ttl.AsDuration())
	}
	created, err := s.Control.Tokens.Create(actor(ctx), spec)
	return &pb.CreateTokenResponse{Token: token(created.Token), Secret: created.Secret}, err
}

func (s *server) ListTokens(ctx context.Context, r *pb.ListTokensRequest) (*pb.ListTokensResponse, error) {
	all, err := s.Control.Tokens.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "tokens", all, func(t control.Token) string { return joinKey(t.User, t.ID) })
	return &pb.ListTokensResponse{Tokens: each(all, token), NextPageToken: next}, err
}

func (s *server) RevokeToken(ctx context.Context, r *pb.RevokeTokenRequest) (*pb.RevokeTokenResponse, error) {
	_, err := s.Control.Tokens.Revoke(actor(ctx), r.Id)
	return new(pb.RevokeTokenResponse), err
}

func (s *server) GetIdentity(ctx context.Context, _ *pb.GetIdentityRequest) (*pb.GetIdentityResponse, error) {
	me, err := s.Control.Auth.Whoami(actor(ctx))
	return &pb.GetIdentityResponse{User: me.User, Admin: me.Admin, TokenId: me.Token}, err
}

func user(u control.User) *pb.User {
	return &pb.User{Name: u.Name, Admin: u.Admin, Keys: int32(u.Keys), Workspaces: int32(u.Workspaces), CreateTime: stamp(u.Created)}
}

func (s *server) ListUsers(ctx context.Context, r *pb.ListUsersRequest) (*pb.ListUsersResponse, error) {
	all, err := s.Control.Users.List(actor(ctx), wanted(r, "users"))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "users", all, func(u control.User) string { return u.Name })
	return &pb.ListUsersResponse{Users: each(all, user), NextPageToken: next}, err
}

func (s *server) AddUser(ctx context.Context, r *pb.AddUserRequest) (*pb.AddUserResponse, error) {
	added, err := s.Control.Users.Add(actor(ctx), r.Name, false, []byte(r.PublicKeys))
	return &pb.AddUserResponse{User: user(added)}, err
}

func (s *server) RemoveUser(ctx context.Context, r *pb.RemoveUserRequest) (*pb.RemoveUserResponse, error) {
	_, err := s.Control.Users.Remove(ctx, actor(ctx), r.Name)
	return new(pb.RemoveUserResponse), err
}

func key(k control.Key) *pb.Key {
	return &pb.Key{User: k.User, Fingerprint: k.Fingerprint, Type: k.Type, Comment: k.Comment, CreateTime: stamp(k.Created)}
}

func (s *server) ListKeys(ctx context.Context, r *pb.ListKeysRequest) (*pb.ListKeysResponse, error) {
	all, err := s.Control.Keys.List(actor(ctx), r.User)
	return &pb.ListKeysResponse{Keys: each(all, key)}, err
}

func (s *server) AddKeys(ctx context.Context, r *pb.AddKeysRequest) (*pb.AddKeysResponse, error) {
	added, err := s.Control.Keys.Add(actor(ctx), r.User, []byte(r.PublicKeys))
	return &pb.AddKeysResponse{Keys: each(added, key)}, err
}

func (s *server) RemoveKey(ctx context.Context, r *pb.RemoveKeyRequest) (*pb.RemoveKeyResponse, error) {
	_, err := s.Control.Keys.Remove(actor(ctx), r.User, r.Fingerprint)
	return new(pb.RemoveKeyResponse), err
}
