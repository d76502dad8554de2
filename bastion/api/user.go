package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type userService struct {
	pb.UnsafeUserServiceServer
	users *control.Users
	auth  *control.Auth
	keys  *control.Keys
}

func (s *userService) GetIdentity(ctx context.Context, _ *pb.GetIdentityRequest) (*pb.GetIdentityResponse, error) {
	me, err := s.auth.Whoami(actor(ctx))
	return &pb.GetIdentityResponse{User: me.User, Admin: me.Admin, TokenId: me.Token}, err
}

func (s *userService) ListAdmins(ctx context.Context, _ *pb.ListAdminsRequest) (*pb.ListAdminsResponse, error) {
	names, err := s.users.Admins(actor(ctx))
	return &pb.ListAdminsResponse{Names: names}, err
}

func user(u control.User) *pb.User {
	return &pb.User{Name: u.Name, Admin: u.Admin, Keys: int32(u.Keys), Workspaces: int32(u.Workspaces), CreateTime: stamp(u.Created)}
}

func (s *userService) ListUsers(ctx context.Context, r *pb.ListUsersRequest) (*pb.ListUsersResponse, error) {
	all, err := s.users.List(actor(ctx), pageToRead(r, "users"))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "users", all, func(u control.User) string { return u.Name })
	return &pb.ListUsersResponse{Users: each(all, user), NextPageToken: next}, err
}

func (s *userService) AddUser(ctx context.Context, r *pb.AddUserRequest) (*pb.AddUserResponse, error) {
	add := s.users.Add
	if r.TakeOver {
		add = s.users.AddBack
	}
	added, err := add(actor(ctx), r.Name, false, []byte(r.PublicKeys))
	return &pb.AddUserResponse{User: user(added), Warnings: added.Warnings}, err
}

func (s *userService) RemoveUser(ctx context.Context, r *pb.RemoveUserRequest) (*pb.RemoveUserResponse, error) {
	removed, err := s.users.Remove(ctx, actor(ctx), r.Name)
	return &pb.RemoveUserResponse{Warnings: removed.Warnings}, err
}

func (s *userService) TransferUser(ctx context.Context, r *pb.TransferUserRequest) (*pb.TransferUserResponse, error) {
	t, err := s.users.Transfer(ctx, actor(ctx), r.FromUser, r.ToUser)
	return &pb.TransferUserResponse{Workspaces: int32(t.Workspaces), Snapshots: int32(t.Snapshots), Warnings: each(t.Warnings, text)}, err
}

func key(k control.Key) *pb.Key {
	return &pb.Key{
		User: k.User, Fingerprint: k.Fingerprint, Type: k.Type, Comment: k.Comment,
		CreateTime: stamp(k.Created), LastUseTime: stamp(k.LastUsed), OtherUsers: k.OtherUsers,
	}
}

func (s *userService) ListKeys(ctx context.Context, r *pb.ListKeysRequest) (*pb.ListKeysResponse, error) {
	all, err := s.keys.List(actor(ctx), r.User)
	return &pb.ListKeysResponse{Keys: each(all, key)}, err
}

func (s *userService) AddKeys(ctx context.Context, r *pb.AddKeysRequest) (*pb.AddKeysResponse, error) {
	added, err := s.keys.Add(actor(ctx), r.User, []byte(r.PublicKeys))
	return &pb.AddKeysResponse{Keys: each(added, key)}, err
}

func (s *userService) RemoveKey(ctx context.Context, r *pb.RemoveKeyRequest) (*pb.RemoveKeyResponse, error) {
	removed, err := s.keys.Remove(actor(ctx), r.User, r.Fingerprint)
	return &pb.RemoveKeyResponse{OtherUsers: removed.OtherUsers}, err
}
