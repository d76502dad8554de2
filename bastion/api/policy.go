package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type policyService struct {
	pb.UnsafePolicyServiceServer
	policies *control.Policies
}

var modes = map[control.Mode]pb.Mode{control.ModeAudit: pb.Mode_MODE_AUDIT, control.ModeEnforce: pb.Mode_MODE_ENFORCE}

func policyVersion(p control.Policy) *pb.Policy {
	return &pb.Policy{
		Version: int64(p.Version), Hash: p.Hash, Source: p.Source, Mode: modes[p.Mode], Overridden: p.Overridden,
		Yaml: text(p.YAML), Author: p.Author, Note: p.Note, CreateTime: stamp(p.Created), Warnings: each(p.Warnings, text),
	}
}

// inScope makes a call to control for the scope of a request.
func inScope[T any](s *pb.Scope, call func(workspace string) (T, error)) (result T, err error) {
	workspace, err := scope(s)
	if err != nil {
		return result, err
	}
	return call(workspace)
}

func (s *policyService) GetPolicy(ctx context.Context, r *pb.GetPolicyRequest) (*pb.GetPolicyResponse, error) {
	p, err := inScope(r.Scope, func(w string) (control.Policy, error) { return s.policies.Get(actor(ctx), w, int(r.Version)) })
	return &pb.GetPolicyResponse{Policy: policyVersion(p)}, err
}

func (s *policyService) SetPolicy(ctx context.Context, r *pb.SetPolicyRequest) (*pb.SetPolicyResponse, error) {
	var base *int
	if r.IfVersion != nil {
		base = new(int(*r.IfVersion))
	}
	p, err := inScope(r.Scope, func(w string) (control.Policy, error) {
		return s.policies.Set(ctx, actor(ctx), w, []byte(r.Yaml), base)
	})
	return &pb.SetPolicyResponse{Policy: policyVersion(p)}, err
}

func (s *policyService) UnsetPolicy(ctx context.Context, r *pb.UnsetPolicyRequest) (*pb.UnsetPolicyResponse, error) {
	p, err := inScope(r.Scope, func(w string) (control.Policy, error) { return s.policies.Unset(ctx, actor(ctx), w) })
	return &pb.UnsetPolicyResponse{Policy: policyVersion(p)}, err
}

func (s *policyService) ListPolicyVersions(ctx context.Context, r *pb.ListPolicyVersionsRequest) (*pb.ListPolicyVersionsResponse, error) {
	all, err := inScope(r.Scope, func(w string) ([]control.Policy, error) { return s.policies.History(actor(ctx), w) })
	return &pb.ListPolicyVersionsResponse{Versions: each(all, func(p control.Policy) *pb.Policy {
		p.YAML = "" // all of them together could exceed what a client accepts
		return policyVersion(p)
	})}, err
}

func (s *policyService) RollbackPolicy(ctx context.Context, r *pb.RollbackPolicyRequest) (*pb.RollbackPolicyResponse, error) {
	p, err := inScope(r.Scope, func(w string) (control.Policy, error) {
		return s.policies.Rollback(ctx, actor(ctx), w, int(r.Version))
	})
	return &pb.RollbackPolicyResponse{Policy: policyVersion(p)}, err
}

func (s *policyService) CheckPolicy(ctx context.Context, r *pb.CheckPolicyRequest) (*pb.CheckPolicyResponse, error) {
	v, err := inScope(r.Scope, func(w string) (control.Verdict, error) {
		return s.policies.Check(ctx, actor(ctx), w, control.Check{URL: r.Url, Method: r.Method, Binary: r.Binary})
	})
	return &pb.CheckPolicyResponse{
		Allowed: v.Allowed, Verdict: string(v.Verdict), Reason: text(v.Reason), Rule: v.Rule, Destination: v.Destination,
		Inspected: v.Inspected, Mode: modes[v.Mode], Source: v.Source, Version: int64(v.Version), Warnings: each(v.Warnings, text),
	}, err
}
