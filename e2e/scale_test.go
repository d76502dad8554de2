package e2e

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/load"
	"github.com/postern-ssh/postern/e2e/rig"
)

func TestFaultAbortedLoginsLeakNothing(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	s := load.Prepare(t)
	s.Start()
	s.As("alice+api", "true")
	s.As("alice", "settings set log_level debug --workspace api")
	supervisor := func() load.Usage { return s.SupervisorUsage("alice") }
	inSandbox, inGateway := load.Lowest(supervisor), load.Lowest(s.Usage)

	s.Churn("alice", 20*load.Kinds)
	s.Settle("the supervisor", inSandbox, supervisor)
	s.Settle("the gateway", inGateway, s.Usage)
	if left := rig.JSON[[]struct{ ID string }](s.Gateway, "alice", "session list"); len(left) > 0 {
		t.Errorf("sessions are still listed: %v", left)
	}
}

// A blocked command would never finish, since each stress lasts until the other user's commands are done.
func TestSoakOneUserBlocksNobodyElse(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	const allowance = 64 << 20
	s := load.Prepare(t)
	s.Seed(map[string]int{"mallory": 0})
	s.Start()
	url := "http://example.test:" + rig.NewUpstream(t, rig.PublicIP, nil).Port
	held := rig.Of(s.Hold("alice+api")).OK(t)
	stresses := slices.Concat(s.Floods("mallory"), s.Stalls("mallory"))
	before := s.Usage()
	for i, stress := range stresses {
		t.Log("beside", stress.Name)
		stop := stress.Start()
		rig.Check(t, held.Echo())
		s.Run("alice+api", "curl -sS "+url+"/through").Prints("ok /through")
		s.Run("alice", fmt.Sprint("settings set --workspace api max_pending_drafts ", 100+i)).OK()
		if grown := s.Usage().Live - before.Live; grown > allowance {
			t.Errorf("beside %s the gateway holds %d MiB more", stress.Name, grown>>20)
		}
		stop()
	}
	before.Goroutines += 8 // for the API's connection, which was not made until its first call
	before.Descriptors++
	s.Settle("the gateway", before, s.Usage)
}

// pages reads a list to its end, size items at a time.
func pages[T any](t *testing.T, size int, read func(token string) (items []T, next string)) (all []T) {
	for token := ""; ; {
		items, next := read(token)
		if all, token = append(all, items...), next; next == "" {
			return all
		} else if len(items) != size {
			t.Fatalf("a page before the last has %d items, want %d", len(items), size)
		}
	}
}

// The store's index has these users in another order than that of their names.
func TestAPIPagesAddUpToTheWholeList(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	s := load.Prepare(t)
	s.Seed(map[string]int{"al": 3, "al-x": 1, "al-x.y": 9, "al.z": 2, "al0": 0, "bob": 4, "gone": 2, "zed": 1})
	s.Start()
	s.As("alice", "user remove gone --yes")
	var workspaces, usage, users []string
	listed := s.Workspaces("alice")
	for _, ws := range listed {
		workspaces = append(workspaces, ws.ID)
	}
	if len(listed) != 22 || !slices.IsSortedFunc(listed, func(a, b rig.Workspace) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Repo, b.Repo), cmp.Compare(a.Branch, b.Branch))
	}) {
		t.Fatalf("the whole list is %v", listed)
	}
	usage, users = slices.Sorted(slices.Values(workspaces)), []string{"al 3", "al-x 1", "al-x.y 9", "al.z 2", "al0 0", "alice 0", "bob 4", "zed 1"}

	api := s.API("alice")
	inference := pb.NewInferenceServiceClient(api.Conn)
	for _, size := range []int32{1, 2, 3, 4, 8, 11, 22, 23} {
		compare := func(want []string, read func(token string) ([]string, string)) {
			if got := pages(t, int(size), read); !slices.Equal(got, want) {
				t.Errorf("pages of %d gave\n%q, want\n%q", size, got, want)
			}
		}
		compare(workspaces, func(token string) (ids []string, next string) {
			page := rig.Of(api.ListWorkspaces(api.Ctx, &pb.ListWorkspacesRequest{AllUsers: true, PageSize: size, PageToken: token})).OK(t)
			for _, ws := range page.Workspaces {
				ids = append(ids, ws.Id)
			}
			return ids, page.NextPageToken
		})
		compare(usage, func(token string) (ids []string, next string) {
			page := rig.Of(inference.ListUsage(api.Ctx, &pb.ListUsageRequest{PageSize: size, PageToken: token})).OK(t)
			for _, u := range page.Usage {
				ids = append(ids, u.WorkspaceId)
			}
			return ids, page.NextPageToken
		})
		compare(users, func(token string) (names []string, next string) {
			page := rig.Of(api.ListUsers(api.Ctx, &pb.ListUsersRequest{PageSize: size, PageToken: token})).OK(t)
			for _, u := range page.Users {
				names = append(names, fmt.Sprint(u.Name, " ", u.Workspaces))
			}
			return names, page.NextPageToken
		})
	}
}
