package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

func TestAPIReflectionHealthAndExample(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	requireProbes(t, g)
	api := g.Dial("")
	health := healthpb.NewHealthClient(api.Conn)
	rig.Of(health.Check(api.Ctx, &healthpb.HealthCheckRequest{Service: "postern.v1.ExecService"})).OK(t)
	rig.Of(health.Check(api.Ctx, &healthpb.HealthCheckRequest{Service: "none"})).Fails(t, codes.NotFound)
	rig.Await(t, rig.Of(health.Watch(api.Ctx, new(healthpb.HealthCheckRequest))).OK(t), func(r *healthpb.HealthCheckResponse) bool {
		return r.Status == healthpb.HealthCheckResponse_SERVING
	})
	mirror := rig.Of(reflectionpb.NewServerReflectionClient(api.Conn).ServerReflectionInfo(api.Ctx)).OK(t)
	for _, method := range allMethods() {
		rig.Check(t, mirror.Send(&reflectionpb.ServerReflectionRequest{
			MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: string(method.FullName())},
		}))
		if rig.Of(mirror.Recv()).OK(t).GetFileDescriptorResponse() == nil {
			t.Errorf("reflection does not know %s", method.FullName())
		}
	}

	rig.Run(t, rig.GoBuild(g.Dir, "../bastion/api/example")).OK()
	example := exec.Command(g.Path("example"), g.HTTP, "api", "sh", "-c", "cat README >&2; exit 3")
	example.Env = append(os.Environ(), "POSTERN_TOKEN="+g.Run("alice", "token create").OK(), "no_proxy=*")
	rig.Run(t, example).Fails(3, "api.git")
}

func TestAPIWorkspacesAndStatusCodes(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--max-workspaces", "4", "--repo", "far=ssh://git@127.0.0.1:1/far.git")
	api := g.API("alice")
	create := func(repo, branch string) rig.Reply[*pb.CreateWorkspaceResponse] {
		return rig.Of(api.CreateWorkspace(api.Ctx, &pb.CreateWorkspaceRequest{Repo: repo, Branch: branch, Wait: true}))
	}
	for _, branch := range []string{"d", "b", "e"} {
		if ws := create("api", branch).OK(t).Workspace; ws.Phase != pb.Phase_PHASE_READY || ws.Branch != branch || ws.User != "alice" {
			t.Errorf("created %v", ws)
		}
	}
	create("api", "b").Fails(t, codes.AlreadyExists)
	create("", "").Fails(t, codes.InvalidArgument)
	create("api", "a..b").Fails(t, codes.InvalidArgument)
	create("none", "").Fails(t, codes.NotFound)
	create("far", "").Fails(t, codes.PermissionDenied, "ssh -A")

	// Adding or deleting items before the page token does not shift the later pages.
	var branches []string
	for request := (&pb.ListWorkspacesRequest{PageSize: 1}); ; {
		page := rig.Of(api.ListWorkspaces(api.Ctx, request)).OK(t)
		if branches = append(branches, page.Workspaces[0].Branch); len(branches) == 1 {
			create("api", "a").OK(t)
			create("api", "z").Fails(t, codes.ResourceExhausted, "quota")
		} else if len(branches) == 2 {
			rig.Of(api.DeleteWorkspace(api.Ctx, &pb.DeleteWorkspaceRequest{Workspace: "api+d"})).OK(t)
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			break
		}
	}
	if !slices.Equal(branches, []string{"b", "d", "e"}) {
		t.Errorf("the pages held %q", branches)
	}
	rig.Of(api.ListWorkspaces(api.Ctx, &pb.ListWorkspacesRequest{PageToken: "AAAA"})).Fails(t, codes.InvalidArgument)
	rig.Of(api.ListWorkspaces(api.Ctx, &pb.ListWorkspacesRequest{PageSize: -1})).Fails(t, codes.InvalidArgument)
	rig.Of(api.GetWorkspace(api.Ctx, &pb.GetWorkspaceRequest{Workspace: "api+d"})).Fails(t, codes.NotFound)

	rig.Of(api.SetPolicy(api.Ctx, &pb.SetPolicyRequest{Yaml: "version: 1"})).Fails(t, codes.InvalidArgument, "scope")
	rig.Of(api.SetPolicy(api.Ctx, &pb.SetPolicyRequest{Scope: &pb.Scope{Target: &pb.Scope_Workspace{Workspace: "api+b"}}, Yaml: "version: 1", IfVersion: new(int64(5))})).Fails(t, codes.Aborted)
	rig.Of(api.SetSetting(api.Ctx, &pb.SetSettingRequest{Scope: &pb.Scope{Target: &pb.Scope_User{User: true}}, Key: "log_level", Value: "warn"})).Fails(t, codes.InvalidArgument, "scope")
	for _, values := range []map[string]string{{"PATH": "x"}, {"a b": "x"}, {"OPENAI_API_KEY": "a\x00"}, {}} {
		rig.Of(api.CreateProvider(api.Ctx, &pb.CreateProviderRequest{Type: "openai", Values: values})).Fails(t, codes.InvalidArgument)
	}
	const awkward = "a \"quoted\" #value\nof two lines $X"
	made := rig.Of(api.CreateProvider(api.Ctx, &pb.CreateProviderRequest{Type: "openai", Expose: true, AutoAttach: true, Values: map[string]string{"OPENAI_API_KEY": awkward}})).OK(t)
	if api.Run("api+b", "printenv", "OPENAI_API_KEY").Prints(awkward); strings.Contains(made.String(), "quoted") {
		t.Error("a response holds a provider's value")
	}
}

func TestAPIApprovesOnlyWhatWasSeen(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "postern-supervisor propose example.test 1").OK()
	api := g.API("alice")
	seen := rig.Of(api.ListDrafts(api.Ctx, &pb.ListDraftsRequest{Workspace: "api", Status: pb.DraftStatus_DRAFT_STATUS_PENDING})).OK(t).Drafts[0]
	g.Run("alice+api", "postern-supervisor propose example.test 2").OK()
	approvals := rig.Of(api.ApproveDrafts(api.Ctx, &pb.ApproveDraftsRequest{Workspace: "api"})).OK(t).Approvals
	for _, approval := range approvals {
		if (approval.Draft.Status == pb.DraftStatus_DRAFT_STATUS_APPROVED) != (approval.Draft.Id == seen.Id) || len(approvals) != 2 {
			t.Errorf("approving what was seen gave %v", approvals)
		}
		if approval.Problem != "" {
			g.Feed(g.Key("boss"), "alice", "user add boss --admin").OK()
			g.Run("boss", "draft edit --port 3 "+approval.Draft.Id).OK()
			rig.Of(api.ApproveDraft(api.Ctx, &pb.ApproveDraftRequest{Id: approval.Draft.Id})).Fails(t, codes.Aborted, "changed since")
		}
	}
	rig.Of(api.EditDraft(api.Ctx, &pb.EditDraftRequest{Id: seen.Id, Port: 3})).Fails(t, codes.FailedPrecondition)
	rig.Of(api.EditDraft(api.Ctx, &pb.EditDraftRequest{Id: seen.Id, Port: 65536 + 22})).Fails(t, codes.InvalidArgument)
}

func TestAPIWatchFollowsTheLifecycle(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	api := g.API("alice")
	rig.Drain(rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t)).Fails(t, codes.NotFound)
	id := rig.Of(api.CreateWorkspace(api.Ctx, &pb.CreateWorkspaceRequest{Repo: "api"})).OK(t).Workspace.Id
	phases := func(events []*pb.WatchResponse) (names []string) {
		for _, event := range events {
			if event.GetStatus() != nil {
				names = append(names, strings.TrimPrefix(event.GetStatus().Phase.String(), "PHASE_"))
			}
		}
		return names
	}
	events := rig.Drain(rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: id, UntilReady: true})).OK(t)).OK(t)
	if seen := phases(events); events[0].GetStatus() == nil || seen[len(seen)-1] != "READY" || !strings.Contains(fmt.Sprint(events), "creating api+main") {
		t.Errorf("until ready, the watch sent %v", events)
	}

	watch := rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t)
	rig.Await(t, watch, func(e *pb.WatchResponse) bool { return e.GetLog().GetMessage() == "the supervisor has started" })
	watcher, follower := g.Open("alice", "workspace watch api").Expect("status  ready"), g.Open("alice", "workspace logs -f --json api").Expect(`"level":"info"`)
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice", "workspace start api").OK()
	g.Run("alice", "workspace delete --yes api").OK()
	if seen := phases(rig.Drain(watch).OK(t)); !slices.Equal(seen, []string{"SLEEPING", "PROVISIONING", "READY", "DELETING"}) {
		t.Errorf("the watch saw %q", seen)
	}
	if watcher.Expect("event   waking api+main").Expect("status  deleting").Wait().OK(); strings.Contains(follower.Wait().OK(), "waking") {
		t.Error("the log holds platform events")
	}

	g.Run("alice", "workspace start api").OK()
	if again := g.Run("alice", "workspace watch --until-ready api").OK(); strings.Count(again, "creating") != 1 || strings.Contains(again, "waking") {
		t.Errorf("a new workspace has a deleted one's events:\n%s", again)
	}
}

func TestFaultSlowWatchReaderIsDropped(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	// A fixed window, which gRPC would otherwise grow to hold all of it.
	token := g.Run("alice", "token create").OK()
	slowAPI, api := g.Dial(token, grpc.WithStaticStreamWindowSize(64<<10)), g.Dial(token)
	slow, quick := rig.Of(slowAPI.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t), rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t)
	_, _ = rig.Of(slow.Recv()).OK(t), rig.Of(quick.Recv()).OK(t)

	// Each forward that fails is a line in the log.
	client := rig.Of(dialAs(g, "alice+api", signer(t, g, "alice"))).OK(t)
	defer client.Close()
	for line := 0; line < 3000; {
		var last string
		for range 250 {
			line++
			last = fmt.Sprintf("/missing/%s/%d.sock", strings.Repeat("x", 70), line)
			_, _ = client.ListenUnix(last)
		}
		rig.Await(t, quick, func(e *pb.WatchResponse) bool { return strings.Contains(e.GetLog().GetMessage(), last) })
	}
	rig.Drain(slow).Fails(t, codes.ResourceExhausted, "read faster")

	for tail, want := range map[*int32]int{nil: 200, new(int32(0)): 0, new(int32(7)): 7, new(int32(5000)): 1000} {
		events := rig.Drain(rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api", LogTail: tail, Once: true})).OK(t)).OK(t)
		if lines := slices.DeleteFunc(events, func(e *pb.WatchResponse) bool { return e.GetLog() == nil }); len(lines) != want {
			t.Errorf("a tail of %d lines, want %d", len(lines), want)
		}
	}
	if lines := rig.JSON[[]struct{ Message string }](g, "alice", "workspace logs api"); len(lines) != 200 {
		t.Errorf("workspace logs has %d lines", len(lines))
	}
}
