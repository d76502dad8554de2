package api

import (
	"context"
	"slices"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type settingsService struct {
	pb.UnsafeSettingsServiceServer
	settings *control.Settings
}

func setting(s control.Setting) *pb.Setting {
	return &pb.Setting{Key: s.Key, Value: s.Value, Source: s.Source, Type: s.Type, AdminOnly: s.AdminOnly, Help: s.Help, Revision: s.Revision}
}

// settingScope keeps apart two scopes that control tells apart by the key alone, so that an admin's own setting cannot turn out global.
func settingScope(s *pb.Scope, name string) (string, error) {
	switch key, err := control.FindSetting(name); {
	case err != nil:
		return "", err
	case key.Personal() != s.GetUser():
		return "", fault.New(fault.Invalid, "%s is not a setting in that scope; see each scope's keys with ListSettings", key.Name)
	case key.Personal():
		return control.Global, nil
	}
	return scope(s)
}

func (s *settingsService) ListSettings(ctx context.Context, r *pb.ListSettingsRequest) (*pb.ListSettingsResponse, error) {
	workspace, err := scope(r.Scope)
	if err != nil && !r.Scope.GetUser() {
		return nil, err
	}
	all, err := s.settings.List(actor(ctx), workspace)
	return &pb.ListSettingsResponse{Settings: each(slices.DeleteFunc(all, func(listed control.Setting) bool {
		_, misplaced := settingScope(r.Scope, listed.Key)
		return misplaced != nil
	}), setting)}, err
}

func (s *settingsService) SetSetting(ctx context.Context, r *pb.SetSettingRequest) (*pb.SetSettingResponse, error) {
	workspace, err := settingScope(r.Scope, r.Key)
	if err != nil {
		return nil, err
	}
	effective, err := s.settings.Set(actor(ctx), workspace, r.Key, r.Value)
	return &pb.SetSettingResponse{Setting: setting(effective)}, err
}

func (s *settingsService) UnsetSetting(ctx context.Context, r *pb.UnsetSettingRequest) (*pb.UnsetSettingResponse, error) {
	workspace, err := settingScope(r.Scope, r.Key)
	if err != nil {
		return nil, err
	}
	effective, err := s.settings.Unset(actor(ctx), workspace, r.Key)
	return &pb.UnsetSettingResponse{Setting: setting(effective)}, err
}
