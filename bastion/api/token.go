package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type tokenService struct {
	pb.UnsafeTokenServiceServer
	tokens *control.Tokens
}

var tokenKinds = map[control.TokenKind]pb.TokenKind{
	control.APIToken: pb.TokenKind_TOKEN_KIND_API, control.TunnelToken: pb.TokenKind_TOKEN_KIND_TUNNEL, control.BrowserToken: pb.TokenKind_TOKEN_KIND_BROWSER,
}

func token(t control.Token) *pb.Token {
	return &pb.Token{
		Id: t.ID, User: t.User, Name: t.Name, Kind: tokenKinds[t.Kind], WorkspaceId: t.Workspace, ParentId: t.Parent,
		CreateTime: stamp(t.Created), ExpireTime: stamp(t.Expires), LastUseTime: stamp(t.LastUsed),
	}
}

func (s *tokenService) CreateToken(ctx context.Context, r *pb.CreateTokenRequest) (*pb.CreateTokenResponse, error) {
	spec := control.TokenSpec{Name: r.Name, Tunnel: r.TunnelWorkspace}
	if r.Ttl != nil {
		spec.TTL = new(r.Ttl.AsDuration())
	}
	created, err := s.tokens.Create(actor(ctx), spec)
	return &pb.CreateTokenResponse{Token: token(created.Token), Secret: created.Secret}, err
}

func (s *tokenService) ListTokens(ctx context.Context, r *pb.ListTokensRequest) (*pb.ListTokensResponse, error) {
	all, err := s.tokens.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "tokens", all, func(t control.Token) string { return joinKey(t.User, t.ID) })
	return &pb.ListTokensResponse{Tokens: each(all, token), NextPageToken: next}, err
}

func (s *tokenService) RevokeToken(ctx context.Context, r *pb.RevokeTokenRequest) (*pb.RevokeTokenResponse, error) {
	_, err := s.tokens.Revoke(actor(ctx), r.Id)
	return new(pb.RevokeTokenResponse), err
}
