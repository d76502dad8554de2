//go:build linux

package load

import (
	"context"
	"fmt"
	"io"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

// stalledStreams is how many streams a stress leaves unread. The gateway holds one SSH window of 2 MiB for each.
const stalledStreams = 8

// Stalls returns the ways in which a client of the user's workspace api can stop reading.
func (s *Site) Stalls(user string) []Stress {
	// A fixed window keeps gRPC from growing it to the size of what comes.
	api := s.Gateway.Dial(s.As(user, "token create"), grpc.WithInitialWindowSize(64<<10))
	return []Stress{
		{"sessions that are never read", func() func() { return s.stallSessions(user, false) }},
		{"a socket that is never read", func() func() { return s.stallSessions(user, true) }},
		{"a gRPC Exec that is never read", func() func() {
			ctx, cancel := context.WithCancel(api.Ctx)
			yes := api.Begin(ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"yes"}})
			rig.Of(yes.Recv()).OK(s.t)
			return func() {
				rig.Of(yes.Recv()).OK(s.t)
				cancel()
			}
		}},
		{"a menu and watches that are never read", func() func() { return s.stallWatchers(user, api) }},
	}
}

func (s *Site) stallSessions(user string, frozen bool) (stop func()) {
	c := rig.Of(s.Dial(user + "+api")).OK(s.t)
	var sessions []*Command
	for range stalledStreams {
		yes := rig.Of(c.Begin("echo ready; read go; exec yes", false)).OK(s.t)
		rig.Check(s.t, yes.Expect("ready"))
		sessions = append(sessions, yes)
	}
	thaw := func() {}
	if frozen {
		thaw = c.freeze()
	}
	for _, yes := range sessions {
		rig.Of(io.WriteString(yes.In, "\n")).OK(s.t)
	}
	return func() {
		thaw()
		rig.Of(io.CopyN(io.Discard, sessions[0].Out, 8<<20)).OK(s.t) // more than all the windows on the way
		_ = c.Close()
	}
}

// stallWatchers returns once a watch that is read has had more lines than the stalled ones may fall behind.
func (s *Site) stallWatchers(user string, api *rig.API) (stop func()) {
	const batches, batch = 32, 100
	watch := func(c *Client) *Command {
		watch := rig.Of(c.Begin("workspace watch api --tail 0", false)).OK(s.t)
		rig.Check(s.t, watch.Expect("ready"))
		return watch
	}
	reader, sleeper, source := rig.Of(s.Dial(user)).OK(s.t), s.dialNarrow(user), rig.Of(s.Dial(user+"+api")).OK(s.t)
	read, unread := watch(reader), watch(sleeper)
	menu := rig.Of(sleeper.Begin("", true)).OK(s.t)
	rig.Check(s.t, menu.Expect("PHASE"))
	stream := rig.Of(api.WorkspaceServiceClient.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api", LogTail: new(int32(0))})).OK(s.t)
	rig.Of(stream.Recv()).OK(s.t)

	thaw := sleeper.freeze()
	for i := range batches {
		// The supervisor logs each socket that it cannot make, with its path.
		for j := range batch {
			if _, err := source.ListenUnix(fmt.Sprintf("/nowhere/%d-%d/%s", i, j, strings.Repeat("x", 85))); err == nil {
				s.t.Fatal("a socket was made in a folder that does not exist")
			}
		}
		rig.Check(s.t, read.Expect(fmt.Sprintf("/%d-%d/", i, batch-1)))
	}
	return func() {
		thaw()
		go func() { _, _ = io.Copy(io.Discard, menu.Out) }()
		_, _ = io.Copy(io.Discard, unread.Out)
		if err := unread.Wait(); err == nil || !strings.Contains(unread.problems.String(), "events behind") {
			s.t.Fatalf("the watch that was never read ended with %v: %s", err, &unread.problems)
		}
		rig.Drain(stream).Fails(s.t, codes.ResourceExhausted, "events behind")
		_, _ = io.WriteString(menu.In, "q")
		rig.Check(s.t, menu.Wait())
		_, _, _ = reader.Close(), sleeper.Close(), source.Close()
	}
}
