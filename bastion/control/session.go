package control

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Sessions manages live connections.
type Sessions struct {
	store      *store.Store
	journal    *journal.Journal
	registry   *registry
	authorizer *authorizer
	recorder   *recorder
}

// Session describes a live connection.
type Session struct {
	ID   string `json:"id"`
	User string `json:"user"`
	// Workspace is an id. It, Repo and Branch are empty for a session that runs the gateway's commands.
	Workspace   string    `json:"workspace"`
	Repo        string    `json:"repo"`
	Branch      string    `json:"branch"`
	Client      string    `json:"client"`
	Fingerprint string    `json:"fingerprint"`
	Started     time.Time `json:"started"`
}

// Open registers a connection until ctx ends. end is called with the
// reason if the session must stop. The returned Actor acts for the session.
func (ss *Sessions) Open(ctx context.Context, actor Actor, client string, end context.CancelCauseFunc) (Actor, error) {
	actor.client = client
	actor, err := ss.register(ctx, actor, end)
	if err != nil {
		return actor, err
	}
	ss.journal.Record(store.Event{Kind: store.LoginEvent, Action: "accepted", User: actor.User, Target: actor.session, Detail: actor.describeLogin()})
	if !actor.Certificate {
		ss.journal.UsedKey(actor.User, actor.Fingerprint)
	}
	// A removal commits and then ends sessions; this registers and then checks. So none is missed.
	_, err = ss.authorizer.account(actor)
	return actor, err
}

func (ss *Sessions) register(ctx context.Context, actor Actor, end context.CancelCauseFunc) (Actor, error) {
	actor.session = strings.ToLower(rand.Text()[:10])
	if err := ss.registry.add(actor, end); err != nil {
		return actor, err
	}
	ss.store.Notify()
	context.AfterFunc(ctx, func() {
		defer ss.store.Notify()
		reason := "closed by the client"
		if cause := context.Cause(ctx); fault.KindOf(cause) != fault.Internal {
			reason = fault.Message(cause)
		}
		ss.registry.remove(actor.session, func(s Session) {
			if s.Workspace != "" {
				ss.journal.UsedWorkspace(s.Workspace)
			}
			ss.journal.Record(store.Event{
				Kind: store.SessionEvent, Action: "end", User: s.User, Workspace: s.Workspace, Target: s.ID,
				Detail: fmt.Sprintf("%s, after %s: %s", actor.describeLogin(), store.Now().Sub(s.Started), reason),
			})
		})
	})
	return actor, nil
}

// enter makes the actor's session one of ws.
func (ss *Sessions) enter(actor Actor, ws store.Workspace, note string) {
	ss.journal.Record(store.Event{Kind: store.SessionEvent, Action: "enter", User: actor.User, Workspace: ws.ID, Target: actor.session, Detail: ws.Name() + note})
	ss.journal.UsedWorkspace(ws.ID)
	ss.registry.move(actor.session, ws)
	ss.store.Notify()
}

// whoseSessions is empty for an admin, who sees everyone's.
func whoseSessions(user store.User) string {
	if user.Admin {
		return ""
	}
	return user.Name
}

// List lists the actor's sessions, or everyone's for an admin, without the one that asks.
func (ss *Sessions) List(actor Actor) ([]Session, error) {
	user, err := ss.authorizer.account(actor)
	if err != nil {
		return nil, err
	}
	sessions, err := ss.registry.list(whoseSessions(user))
	if err != nil {
		return nil, err
	}
	sessions = slices.DeleteFunc(sessions, func(s Session) bool { return s.ID == actor.session })
	slices.SortFunc(sessions, func(a, b Session) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID)) })
	return sessions, nil
}

// Kill ends one of the actor's sessions, or anyone's for an admin.
func (ss *Sessions) Kill(actor Actor, id string) error {
	user, err := ss.authorizer.account(actor)
	if err != nil {
		return err
	}
	cause := fault.New(fault.Unavailable, "%s ended this session; log in again to continue", user.Name)
	ended := 0
	if id != "" {
		ended, err = ss.registry.end(sessionsToEnd{ID: id, User: whoseSessions(user), Cause: fault.Send(cause)})
	}
	if ended == 0 {
		return cmp.Or(err, fault.New(fault.NotFound, "there is no session %.40q; see the ids with `session list`", id))
	}
	return ss.recorder.record(actor, change{action: "session kill", target: id})
}
