//go:build linux

package peers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/postern-ssh/postern/store/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func join(t *testing.T, server *storetest.Server, secret string) *Group {
	t.Helper()
	g := New(must(pgx.ParseConfig(server.URL)), secret, func() {})
	if err := g.Join(t.Context(), slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(g.Leave)
	return g
}

func disconnect(server *storetest.Server, g *Group) {
	server.Exec(fmt.Sprintf("SELECT pg_terminate_backend(%d)", g.present().id))
}

const (
	echo  Question[string, string] = "echo"
	count Broadcast[int]           = "count"
)

func TestQuestionsAndBroadcasts(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	a, b, c, stranger := join(t, server, "one"), join(t, server, "one"), join(t, server, "one"), join(t, server, "other")
	for name, g := range map[string]*Group{"a": a, "b": b, "c": c, "stranger": stranger} {
		echo.Answer(g, func(_ context.Context, text string) string { return name + text })
	}
	long := strings.Repeat("é\x00'", 50_000)
	if answers := must(echo.Ask(t.Context(), a, long)); !slices.Equal(slices.Sorted(slices.Values(answers)), []string{"b" + long, "c" + long}) {
		t.Errorf("got %.20q", answers)
	}
	if answers := must(Question[int, int]("of a later release").Ask(t.Context(), a, 1)); len(answers) != 0 {
		t.Errorf("an unknown topic gave %v", answers)
	}

	received := make(chan int, 100)
	count.Subscribe(b, func(n int) { received <- n })
	for n := range 100 {
		count.Publish(a, n/2)
	}
	for n := range 100 {
		if got := <-received; got != n/2 {
			t.Fatalf("broadcast %d was %d", n, got)
		}
	}

	// A replica that goes while it is asked is not waited for.
	echo.Answer(c, func(ctx context.Context, _ string) string { disconnect(server, c); <-ctx.Done(); return "late" })
	if answers := must(echo.Ask(t.Context(), a, "!")); !slices.Equal(answers, []string{"b!"}) {
		t.Errorf("got %q", answers)
	}
}

func TestLocks(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	a, b := join(t, server, "one"), join(t, server, "one")
	var both sync.WaitGroup
	var inside sync.Mutex
	for _, g := range []*Group{a, b} {
		both.Go(func() {
			for range 20 {
				lock := must(g.Lock(t.Context(), "x"))
				if !inside.TryLock() {
					t.Error("two hold the lock")
					return
				}
				must(echo.Ask(t.Context(), g, ""))
				inside.Unlock()
				lock.Unlock()
			}
		})
	}
	both.Wait()

	held := must(a.Lock(t.Context(), "x"))
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := b.Lock(gone, "x"); !errors.Is(err, context.Canceled) || held.Lost() != nil {
		t.Fatalf("a held lock gave %v, and its holder %v", err, held.Lost())
	}
	must(b.Lock(gone, "y")).Unlock()
	changes := b.MemberChanges(t.Context())
	disconnect(server, a)
	must(b.Lock(t.Context(), "x"))
	<-changes
	if <-held.Term().Done(); !errors.Is(held.Lost(), ErrUnreachable) {
		t.Errorf("the lost lock says %v", held.Lost())
	}
}

func TestReconnectsAfterAnOutage(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	g := join(t, server, "one")
	changes := g.MemberChanges(t.Context())
	await := func(want bool) {
		for _, disconnected := g.DisconnectedSince(); disconnected != want; _, disconnected = g.DisconnectedSince() {
			<-changes
		}
	}
	server.Stop()
	await(true)
	if _, err := g.Lock(t.Context(), "x"); !errors.Is(err, ErrUnreachable) {
		t.Errorf("a lock without the database gave %v", err)
	}
	server.Start()
	await(false)
	must(g.Lock(t.Context(), "x"))
}

func FuzzPartsJoin(f *testing.F) {
	f.Add("topic", uint16(0))
	f.Add("é", uint16(5900))
	f.Fuzz(func(t *testing.T, text string, size uint16) {
		sent := message{Kind: broadcast, Body: encode(text + strings.Repeat("x", int(size)))}
		var j joiner
		var got []message
		for _, part := range split([]message{sent}) {
			if len(part) >= 8000 || got != nil {
				t.Fatalf("a part of %d bytes follows %d messages", len(part), len(got))
			}
			got = must(j.add(part))
		}
		if len(got) != 1 || string(got[0].Body) != string(sent.Body) {
			t.Errorf("got %.100v", got)
		}
	})
}
