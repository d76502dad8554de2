//go:build linux

package scale

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/load"
	"github.com/postern-ssh/postern/e2e/rig"
)

// quota is the gateway's default, and each user has that many workspaces.
const quota = 20

// A fixture is a gateway at one size. Its first users each run one sandbox, and the sessions are spread over those.
type fixture struct {
	*load.Site
	b                          *testing.B
	sessions, sandboxes, users int
	held                       []*load.Command
	admin                      *rig.API
	startUp                    float64 // milliseconds
	empty, running, loaded     load.Usage
}

// The user who is timed holds no session, and so can sleep and wake.
const prober = "prober"

func newFixture(b *testing.B, divisor int) *fixture {
	d := &fixture{Site: load.Prepare(b), b: b, sessions: *sessionsFlag / divisor, sandboxes: *sandboxesFlag / divisor, users: *workspacesFlag/divisor/quota - 1}
	if d.sessions < 1 || d.sandboxes < 1 || d.users < max(d.sandboxes, 10) {
		b.Fatalf("give at least 10 sessions and 10 sandboxes, and %d workspaces for each sandbox and %d more", quota, 110*quota)
	}
	seeds := map[string]int{prober: quota - 1}
	for i := range d.users {
		if seeds[load.User(i)] = quota; i < d.sandboxes {
			seeds[load.User(i)]--
		}
	}
	d.Seed(seeds)
	d.startUp = d.Start().Seconds() * 1000
	d.As(prober+"+api", "true")
	d.admin, d.empty = d.API("alice"), d.Usage()

	d.each(d.sandboxes, func(i int) error {
		c, err := d.Dial(load.User(i) + "+api")
		if err != nil {
			return err
		}
		defer c.Close()
		created, err := c.Begin("cat README", false)
		if err != nil {
			return err
		}
		return created.Expect("api.git")
	})
	d.running, d.held = d.Usage(), make([]*load.Command, d.sessions)
	d.each(d.sessions, func(i int) (err error) {
		d.held[i], err = d.Hold(load.User(i%d.sandboxes) + "+api")
		return err
	})
	d.loaded = d.Usage()
	return d
}

func (d *fixture) each(count int, do func(i int) error) {
	workers, failed := errgroup.WithContext(d.b.Context())
	workers.SetLimit(6)
	for i := 0; i < count && failed.Err() == nil; i++ {
		workers.Go(func() error { return do(i) })
	}
	rig.Check(d.b, workers.Wait())
}

// verify fails unless all is there that the table says.
func (d *fixture) verify() {
	d.each(d.sessions, func(i int) error { return d.held[i].Echo() })
	var stored, ready, sessions int
	for _, ws := range rig.JSON[[]struct {
		Phase    string
		Sessions int
	}](d.Gateway, "alice", "workspace list") {
		if stored, sessions = stored+1, sessions+ws.Sessions; ws.Phase == "ready" {
			ready++
		}
	}
	if stored != (d.users+1)*quota || ready != d.sandboxes+1 || sessions != d.sessions {
		d.b.Fatalf("the gateway lists %d workspaces, %d of them ready, with %d sessions", stored, ready, sessions)
	}
}

func (d *fixture) count(what string, got, want int) {
	if got != want {
		d.b.Fatalf("%s has %d items, want %d", what, got, want)
	}
}

// middle returns the token for the page in the middle of all workspaces.
func (d *fixture) middle() (token string) {
	for left := d.users / 2 * quota; left > 0; left -= 1000 {
		token = rig.Of(d.admin.ListWorkspaces(d.admin.Ctx, &pb.ListWorkspacesRequest{AllUsers: true, PageSize: int32(min(left, 1000)), PageToken: token})).OK(d.b).NextPageToken
	}
	return token
}

// A timing prepares a fixture, and returns one round, which returns its milliseconds.
type timing struct {
	name    string
	rounds  int // if fewer than usual will do
	prepare func(*fixture) (round func() float64)
}

func each(do func(*fixture)) func(*fixture) func() float64 {
	return func(d *fixture) func() float64 {
		return func() float64 { return timed(func() { do(d) }) }
	}
}

var timings = []timing{
	{"`ssh W true`, running", 0, each(func(d *fixture) { d.As(prober+"+api", "true") })},
	{"`ssh W true`, sleeping", 0, func(d *fixture) func() float64 {
		return func() float64 {
			d.As(prober, "workspace stop api")
			return timed(func() { d.As(prober+"+api", "true") })
		}
	}},
	{"a user's `workspace list`", 0, each(func(d *fixture) { d.count("a user's list", strings.Count(d.As(prober, "workspace list"), "\n"), quota) })},
	{"the same by gRPC", 0, func(d *fixture) func() float64 {
		api := d.Gateway.Dial(d.As(prober, "token create"))
		return each(func(d *fixture) {
			d.count("a user's list", len(rig.Of(api.ListWorkspaces(api.Ctx, new(pb.ListWorkspacesRequest))).OK(d.b).Workspaces), quota)
		})(d)
	}},
	{"an admin's page of 100 workspaces", 0, func(d *fixture) func() float64 {
		request := &pb.ListWorkspacesRequest{AllUsers: true, PageToken: d.middle()}
		return each(func(d *fixture) {
			d.count("a page", len(rig.Of(d.admin.ListWorkspaces(d.admin.Ctx, request)).OK(d.b).Workspaces), 100)
		})(d)
	}},
	{"an admin's page of 100 users", 0, each(func(d *fixture) {
		d.count("a page", len(rig.Of(d.admin.ListUsers(d.admin.Ctx, new(pb.ListUsersRequest))).OK(d.b).Users), min(100, d.users+2))
	})},
	{"an admin's page of 100 sessions", 0, each(func(d *fixture) {
		d.count("a page", min(len(rig.Of(d.admin.ListSessions(d.admin.Ctx, new(pb.ListSessionsRequest))).OK(d.b).Sessions), d.sessions), min(100, d.sessions))
	})},
	{"an admin's whole `workspace list`", 3, each(func(d *fixture) {
		d.count("the whole list", strings.Count(d.As("alice", "workspace list"), "\n"), (d.users+1)*quota)
	})},
}

// BenchmarkSize takes each round on both gateways in turn, so that both see the same load.
func BenchmarkSize(b *testing.B) {
	tenth, full := newFixture(b, 10), newFixture(b, 1)
	results := table{{"measure", "a tenth", "full size", "ratio"}}
	compare := func(name, unit string, of func(*fixture) float64) {
		results.add(name, figure(of(tenth), unit), figure(of(full), unit), fmt.Sprintf("%.2f", of(full)/of(tenth)))
	}
	compare("sessions", "", func(d *fixture) float64 { return float64(d.sessions) })
	compare("running sandboxes", "", func(d *fixture) float64 { return float64(d.sandboxes) })
	compare("stored workspaces", "", func(d *fixture) float64 { return float64((d.users + 1) * quota) })
	for _, t := range timings {
		rounds, times := map[*fixture]func() float64{tenth: t.prepare(tenth), full: t.prepare(full)}, map[*fixture][]float64{}
		for i := 0; i < *roundsFlag && (t.rounds == 0 || i < t.rounds); i++ {
			for d, round := range rounds { // in random order
				times[d] = append(times[d], round())
			}
		}
		compare(t.name, "ms", func(d *fixture) float64 { return median(times[d]) })
	}
	compare("the gateway's start", "ms", func(d *fixture) float64 { return d.startUp })
	compare("live memory for a session", "KiB", func(d *fixture) float64 { return float64(d.loaded.Live-d.running.Live) / 1024 / float64(d.sessions) })
	compare("resident memory for a session", "KiB", func(d *fixture) float64 {
		return float64(d.loaded.Resident-d.running.Resident) / 1024 / float64(d.sessions)
	})
	compare("live memory for a sandbox", "KiB", func(d *fixture) float64 { return float64(d.running.Live-d.empty.Live) / 1024 / float64(d.sandboxes) })
	compare("descriptors", "", func(d *fixture) float64 { return float64(d.loaded.Descriptors) })
	results.print()

	if *floodsFlag {
		bystander(full).print()
	}
	tenth.verify()
	full.verify()
}
