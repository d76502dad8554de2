package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

func startWithAPI(t *testing.T, flags ...string) (*rig.Gateway, *rig.API) {
	g := rig.StartWithRepo(t, flags...)
	g.Run("alice", "workspace start api").OK()
	return g, g.API("alice")
}

func execInput(data []byte) *pb.ExecRequest {
	return &pb.ExecRequest{Input: &pb.ExecRequest_Stdin{Stdin: data}}
}

func TestAPIExec(t *testing.T) {
	t.Parallel()
	g, api := startWithAPI(t)
	api.Run("api", "printf", "[%s]", "a b", "", "$HOME;*").Prints("[a b][][$HOME;*]")
	api.Run("api", "sh", "-c", "pwd; echo $HOME").Prints("/workspace\n/home/alice")
	api.Run("api", "sh", "-c", "echo wrong >&2; exit 3").Fails(3, "wrong")
	api.Run("api", "sh", "-c", "kill -TERM $$").Fails(143)
	api.Run("api", "ls -l").Fails(127, "sh -c")
	api.Run("api", "./README").Fails(126, "permission denied")
	result, _ := api.Finish(api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "echo $A $PWD"}, Env: map[string]string{"A": "b=c"}, Dir: "~/"}))
	result.Prints("b=c /home/alice")
	result, _ = api.Finish(api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"true"}, Dir: "none"}))
	result.Fails(126, "none")
	if result, timedOut := api.Finish(api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "exit 124"}})); result.Status != 124 || timedOut {
		t.Error("a program's own status 124 was reported as a timeout")
	}
	for _, start := range []*pb.ExecStart{
		{}, {Argv: []string{"a\x00"}}, {Argv: []string{"true"}, Env: map[string]string{"A=B": ""}}, {Argv: []string{"true", strings.Repeat("x", 1<<20)}},
		{Argv: []string{"true"}, Timeout: durationpb.New(-1)}, {Argv: []string{"true"}, Timeout: durationpb.New(13 * time.Hour)},
	} {
		start.Workspace = "api"
		rig.Drain(api.Begin(api.Ctx, start)).Fails(t, codes.InvalidArgument)
	}
	headless := rig.Of(api.Exec(api.Ctx)).OK(t)
	rig.Check(t, headless.Send(execInput(nil)))
	rig.Drain(headless).Fails(t, codes.InvalidArgument, "first message")

	// Output comes while the input is still open, and both are binary.
	cat, data := api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"cat"}}), make([]byte, 1<<20)
	_, _ = rand.Read(data)
	for range 5 {
		rig.Check(t, cat.Send(execInput(data)))
		var echoed []byte
		rig.Await(t, cat, func(r *pb.ExecResponse) bool {
			echoed = append(echoed, r.GetStdout()...)
			return len(echoed) >= len(data)
		})
		if !bytes.Equal(echoed, data) {
			t.Fatal("the data came back changed")
		}
	}
	result, _ = api.Finish(cat)
	result.Prints("")
	if trail := g.Run("alice", "audit --kind session").OK(); !strings.Contains(trail, "exec printf") || strings.Contains(trail, "$HOME") {
		t.Errorf("the audit trail lacks the program, or has its arguments:\n%s", trail)
	}
}

func TestAPIExecKillsItsProcessGroup(t *testing.T) {
	t.Parallel()
	_, api := startWithAPI(t)
	gone := func(marker string) {
		t.Helper()
		rig.Eventually(t, "the group is gone", func() bool { return api.Run("api", "sh", "-c", `grep -qs "`+marker+`[1]" /proc/*/cmdline`).Status != 0 })
	}
	// The second leaves only a child behind, the third one that has left the group and holds the output.
	for _, script := range []string{"trap '' TERM; sleep 77771 & sleep 77771", "sleep 77771 &", "setsid sleep 999 & sleep 77771"} {
		result, timedOut := api.Finish(api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", script}, Timeout: durationpb.New(time.Second)}))
		if result.Fails(124); !timedOut {
			t.Error("the exit does not say that it timed out")
		}
		gone("7777")
	}
	ctx, cancel := context.WithCancel(api.Ctx)
	rig.Of(api.Begin(ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "sleep 88881 & echo; sleep 88881"}}).Recv()).OK(t)
	api.Run("api", "sh", "-c", `grep -qs "8888[1]" /proc/*/cmdline`).Prints("")
	cancel()
	gone("8888")
	api.Run("api", "sh", "-c", "sleep 66661 >/dev/null 2>&1 &").OK()
	api.Run("api", "sh", "-c", `until grep -qs "6666[1]" /proc/*/cmdline; do :; done`).OK()
}

func TestTimeoutAPICallsKeepAwake(t *testing.T) {
	t.Parallel()
	g, api := startWithAPI(t, "--idle-timeout", "1s")
	g.Run("alice", "workspace start api+files").OK()
	g.AwaitPhase("api", "sleeping")
	program := api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "echo; cat"}})
	watch := rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api+files", Path: "."})).OK(t)
	_, _ = rig.Of(program.Recv()).OK(t), rig.Of(watch.Recv()).OK(t)
	g.Run("alice", "workspace start api+idle").OK()
	g.AwaitPhase("api+idle", "sleeping")
	result, _ := api.Finish(program)
	result.OK()
	g.AwaitPhase("api", "sleeping")
	g.Run("alice", "workspace stop api+files").OK()
	rig.Drain(watch).Fails(t, codes.Unavailable, "alice stopped the workspace")
}

func TestTimeoutAPICallsEndAtTheLimit(t *testing.T) {
	t.Parallel()
	_, api := startWithAPI(t, "--keep-awake", "1s")
	api.Run("api", "sleep", "9999").Fails(124)
	rig.Drain(rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "."})).OK(t)).Fails(t, codes.ResourceExhausted, "--keep-awake")
}

func beginWrite(ctx context.Context, t *testing.T, api *rig.API, start *pb.WriteFileStart, data []byte) pb.FileService_WriteFileClient {
	start.Workspace = "api"
	stream := rig.Of(api.WriteFile(ctx)).OK(t)
	_ = stream.Send(&pb.WriteFileRequest{Input: &pb.WriteFileRequest_Start{Start: start}}) // if it fails, CloseAndRecv says why
	for chunk := range slices.Chunk(data, 1<<20) {
		_ = stream.Send(&pb.WriteFileRequest{Input: &pb.WriteFileRequest_Data{Data: chunk}})
	}
	return stream
}

func writeByAPI(t *testing.T, api *rig.API, start *pb.WriteFileStart, data string) rig.Reply[*pb.WriteFileResponse] {
	return rig.Of(beginWrite(api.Ctx, t, api, start, []byte(data)).CloseAndRecv())
}

func readByAPI(t *testing.T, api *rig.API, request *pb.ReadFileRequest) rig.Reply[string] {
	request.Workspace = "api"
	pieces := rig.Drain(rig.Of(api.ReadFile(api.Ctx, request)).OK(t))
	var all []byte
	for _, piece := range pieces.Value {
		all = append(all, piece.Data...)
	}
	return rig.Of(string(all), pieces.Err)
}

func TestAPIFileCalls(t *testing.T) {
	t.Parallel()
	_, api := startWithAPI(t)
	holds := func(request *pb.ReadFileRequest, want string) {
		t.Helper()
		if got := readByAPI(t, api, request).OK(t); got != want {
			t.Errorf("%v holds %.40q, want %.40q", request, got, want)
		}
	}
	large := make([]byte, 5<<20+1)
	_, _ = rand.Read(large)
	writeByAPI(t, api, &pb.WriteFileStart{Path: "a/b/large"}, "").Fails(t, codes.NotFound, "a/b/large")
	if info := writeByAPI(t, api, &pb.WriteFileStart{Path: "a/b/large", Parents: true, Mode: 0o775}, string(large)).OK(t).File; info.Size != int64(len(large)) || info.Mode != 0o775 {
		t.Errorf("wrote %v", info)
	}
	holds(&pb.ReadFileRequest{Path: "/workspace/a/b/large"}, string(large))
	holds(&pb.ReadFileRequest{Path: "a/b/large", Offset: 1000, Length: 300_000}, string(large[1000:301_000]))
	holds(&pb.ReadFileRequest{Path: "README", Offset: 99}, "")

	api.Run("api", "sh", "-c", "ln -s a/b/large link; mkfifo pipe; echo old >locked; chmod 444 locked; touch a/1 a/2 a/3 a/$(printf '\\377')").OK()
	writeByAPI(t, api, &pb.WriteFileStart{Path: "link"}, "new").OK(t)
	writeByAPI(t, api, &pb.WriteFileStart{Path: "link", Append: true}, "er").OK(t)
	api.Run("api", "sh", "-c", "test -x a/b/large && cat a/b/large").Prints("newer")
	if info := rig.Of(api.StatFile(api.Ctx, &pb.StatFileRequest{Workspace: "api", Path: "link"})).OK(t).File; info.Type != pb.FileType_FILE_TYPE_SYMLINK || info.SymlinkTarget != "a/b/large" {
		t.Errorf("the link is %v", info)
	}
	writeByAPI(t, api, &pb.WriteFileStart{Path: "locked"}, "new").Fails(t, codes.PermissionDenied)
	writeByAPI(t, api, &pb.WriteFileStart{Path: "x", Mode: 644}, "").Fails(t, codes.InvalidArgument, "octal")
	for path, code := range map[string]codes.Code{
		"none": codes.NotFound, "a": codes.FailedPrecondition, "pipe": codes.InvalidArgument, "/dev/zero": codes.InvalidArgument, "": codes.InvalidArgument,
		"/proc/1/environ": codes.PermissionDenied, "/proc/1/mem": codes.PermissionDenied,
	} {
		readByAPI(t, api, &pb.ReadFileRequest{Path: path}).Fails(t, code)
	}

	ctx, cancel := context.WithCancel(api.Ctx)
	beginWrite(ctx, t, api, &pb.WriteFileStart{Path: "README"}, large)
	api.Run("api", "sh", "-c", "until test -s .postern-*; do :; done").OK()
	cancel()
	api.Run("api", "sh", "-c", "while test -e .postern-*; do :; done; cat README").Prints("api.git")

	var names []string
	for request := (&pb.ListFilesRequest{Workspace: "api", Path: "a", PageSize: 2}); names == nil || request.PageToken != ""; {
		page := rig.Of(api.ListFiles(api.Ctx, request)).OK(t)
		for _, entry := range page.Files {
			names = append(names, entry.Name)
		}
		names, request.PageToken = append(names, "|"), page.NextPageToken
	}
	if got := strings.Join(names, " "); got != "1 2 | 3 b | \uFFFD |" {
		t.Errorf("the pages held %s", got)
	}

	rig.Of(api.MakeFolder(api.Ctx, &pb.MakeFolderRequest{Workspace: "api", Path: "a"})).Fails(t, codes.AlreadyExists)
	rig.Of(api.MakeFolder(api.Ctx, &pb.MakeFolderRequest{Workspace: "api", Path: "~/x/y", Parents: true})).OK(t)
	rig.Of(api.RenameFile(api.Ctx, &pb.RenameFileRequest{Workspace: "api", Path: "a/1", NewPath: "a/2"})).Fails(t, codes.AlreadyExists)
	rig.Of(api.RenameFile(api.Ctx, &pb.RenameFileRequest{Workspace: "api", Path: "a/b/large", NewPath: "a/2", Overwrite: true})).OK(t)
	holds(&pb.ReadFileRequest{Path: "a/2"}, "newer")
	rig.Of(api.RemoveFile(api.Ctx, &pb.RemoveFileRequest{Workspace: "api", Path: "a"})).Fails(t, codes.FailedPrecondition, "recursively")
	for _, path := range []string{"/", "/workspace/", "a/..", "~"} {
		rig.Of(api.RemoveFile(api.Ctx, &pb.RemoveFileRequest{Workspace: "api", Path: path, Recursive: true})).Fails(t, codes.InvalidArgument)
	}
	rig.Of(api.RemoveFile(api.Ctx, &pb.RemoveFileRequest{Workspace: "api", Path: "a", Recursive: true})).OK(t)
	rig.Of(api.RemoveFile(api.Ctx, &pb.RemoveFileRequest{Workspace: "api", Path: "a", Recursive: true})).Fails(t, codes.NotFound)
	api.Run("api", "sh", "-c", "test -d ~/x/y && ls").Prints("README\nlink\nlocked\npipe")
}

func TestAPIWatchFiles(t *testing.T) {
	t.Parallel()
	_, api := startWithAPI(t)
	api.Run("api", "mkdir", "-p", "tree/old").OK()
	tree := rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "tree", Recursive: true})).OK(t)
	file := rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "README"})).OK(t)
	sees := func(watch pb.FileService_WatchFilesClient, script, want string) {
		t.Helper()
		api.Run("api", "sh", "-c", script).OK()
		rig.Await(t, watch, func(c *pb.WatchFilesResponse) bool {
			if watch == file && c.Path != "README" {
				t.Errorf("a watch on one file saw %v", c)
			}
			return fmt.Sprint(c.Change, " ", c.Path) == "FILE_CHANGE_"+want
		})
	}
	sees(tree, "true", "WATCHING tree")
	sees(file, "true", "WATCHING README")
	sees(tree, "touch tree/old/a", "CREATED tree/old/a")
	sees(tree, "mkdir -p tree/new/deep; touch tree/new/deep/b", "CREATED tree/new/deep/b")
	sees(tree, "mv tree/new tree/moved", "CREATED tree/moved/deep/b")
	sees(tree, "echo >>tree/moved/deep/b", "MODIFIED tree/moved/deep/b")
	sees(tree, "rm -r tree", "REMOVED tree")
	rig.Drain(tree).OK(t)
	sees(file, "echo >other; mv other README", "CREATED README")
	sees(file, "echo >>README", "MODIFIED README")
}

func TestPolicyFilesystemRulesApplyToAPIAndTerminals(t *testing.T) {
	t.Parallel()
	g, api := startWithAPI(t)
	api.Run("api", "sh", "-c", "echo hidden >~/secret").OK()
	g.Feed("version: 1\nfilesystem_policy: {read_only: [/usr, /bin, /lib, /lib64], read_write: [/workspace]}", "alice", "policy set api").OK()
	api.Run("api", "cat", "/home/alice/secret").Fails(1, "Permission denied")
	readByAPI(t, api, &pb.ReadFileRequest{Path: "~/secret"}).Fails(t, codes.PermissionDenied, "filesystem_policy")
	writeByAPI(t, api, &pb.WriteFileStart{Path: "/tmp/x"}, "").Fails(t, codes.PermissionDenied)
	rig.Of(api.ListFiles(api.Ctx, &pb.ListFilesRequest{Workspace: "api", Path: "~"})).Fails(t, codes.PermissionDenied)
	rig.Drain(rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "~"})).OK(t)).Fails(t, codes.PermissionDenied)
	writeByAPI(t, api, &pb.WriteFileStart{Path: "x"}, "fine").OK(t)
	attachTerminal(t, g, "api").Type("cat x ~/secret\r").Expect("fine").Expect("Permission denied")
}

// A sandbox's processes can write into a file call's answer.
func TestAPIFileCallsDistrustTheSandbox(t *testing.T) {
	t.Parallel()
	_, api := startWithAPI(t)
	for forged, code := range map[string]codes.Code{
		`echo nonsense`:                 codes.Unavailable,
		`head -c 5000000 /dev/zero`:     codes.Unavailable,
		`echo '{"data": "AAAA"}'`:       codes.Unavailable,
		`echo '{"problem": "\u001bc"}'`: codes.FailedPrecondition,
	} {
		watch := rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "."})).OK(t)
		rig.Of(watch.Recv()).OK(t)
		api.Run("api", "bash", "-c", `for p in /proc/[0-9]*; do if grep -qsz '^file$' $p/cmdline; then (`+forged+`) >$p/fd/1; fi; done`)
		reply := rig.Drain(watch)
		if reply.Fails(t, code); strings.Contains(reply.Err.Error(), "\x1b") {
			t.Errorf("an escape came through: %q", reply.Err)
		}
	}
}
