package callback

import (
	"context"
	"net"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t *testing.T, s *Service) callbackpb.CallbackClient {
	near, far := net.Pipe()
	go s.Serve(t.Context(), far)
	conn, err := grpc.NewClient("passthrough:///x", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return near, nil }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return callbackpb.NewCallbackClient(conn)
}

func at(revision uint64, yaml string) *access.Access {
	return &access.Access{
		Revision: revision, Policy: access.Policy{Record: store.Policy{YAML: yaml, Version: 4}, Source: "workspace"},
		Route:     store.Route{Model: "m", Version: 2},
		Inference: &provider.Provider{Type: provider.Types[0], Values: map[string]string{"OPENAI_API_KEY": "SECRET"}},
	}
}

func TestOnlyRealChangesAreAnnounced(t *testing.T) {
	s := New(Config{}, at(1, "a"))
	client := connect(t, s)
	changes, _ := client.WatchChanges(t.Context())
	for _, step := range []struct {
		updates []*access.Access
		want    uint64
	}{{nil, 1}, {[]*access.Access{at(2, "a"), at(3, "b")}, 3}} {
		for _, a := range step.updates {
			s.Update(a)
		}
		revision, err := changes.Recv()
		if applied, _ := s.state(); err != nil || revision.Revision != step.want || applied {
			t.Fatalf("got %v, %v; applied before the answer: %v", revision, err, applied)
		}
		if changes.Send(revision) != nil || s.Await(t.Context()) != nil {
			t.Fatal("the confirmation was lost")
		}
	}
	told, _ := client.GetSandboxSettings(t.Context(), nil)
	if told.GetPolicy() != "b" || told.PolicyHash != access.Hash("b") || told.PolicyVersion != 4 || told.PolicySource != "workspace" || told.Revision != 3 || told.Settings["log_level"] != "info" {
		t.Errorf("the settings are %v", told)
	}
	bundle, _ := client.GetInferenceBundle(t.Context(), nil)
	if len(bundle.GetRoutes()) != 1 || bundle.Revision != 2 || bundle.GeneratedAtMs == 0 || strings.Contains(bundle.String(), "SECRET") {
		t.Errorf("the bundle is %v", bundle)
	}
}

func TestSizeAndRateAreBounded(t *testing.T) {
	logged := make(chan string, 1)
	s := New(Config{Log: func(_, message string) { logged <- message }}, at(1, "a"))
	s.calls = rate.NewLimiter(0, 3)
	client := connect(t, s)
	push := func(lines ...*callbackpb.LogLine) error {
		_, err := client.PushSandboxLogs(t.Context(), &callbackpb.SandboxLogs{Lines: lines})
		return err
	}
	if err := push(&callbackpb.LogLine{Message: "\x1b" + strings.Repeat("x", 5000)}); err != nil || <-logged != "\ufffd"+strings.Repeat("x", maxLogLine-1) {
		t.Errorf("a long line was not cleaned and cut: %v", err)
	}
	_, proposals := client.SubmitPolicyAnalysis(t.Context(), &callbackpb.PolicyAnalysis{Proposals: make([]*callbackpb.Proposal, maxProposals+1)})
	for i, c := range []struct {
		err  error
		want codes.Code
	}{
		{proposals, codes.InvalidArgument},
		{push(&callbackpb.LogLine{Message: strings.Repeat("x", maxMessage)}), codes.ResourceExhausted},
		{push(make([]*callbackpb.LogLine, maxLogLines+1)...), codes.InvalidArgument},
		{push(), codes.ResourceExhausted},
	} {
		if status.Code(c.err) != c.want {
			t.Errorf("call %d: got %v", i, c.err)
		}
	}
}
