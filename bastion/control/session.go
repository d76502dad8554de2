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
)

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

// OpenSession registers a connection until ctx ends. end is called with the
// reason if the session must stop. The returned Actor acts for the session.
func (c *Control) OpenSession(ctx context.Context, actor Actor, client string, end context.CancelCauseFunc) (Actor, error) {
	actor.client = client
	actor, err := c.register(ctx, actor, end)
	if err != nil {
		return actor, err
	}
	c.Journal.Record(store.Event{Kind: store.LoginEvent, Action: "accepted", User: actor.User, Target: actor.session, Detail: actor.proof()})
	// A removal commits and then ends sessions; this registers and then checks. One of the two sees the other.
	_, err = c.account(actor)
	return actor, err
}

// proof says how the actor got in, for the audit trail.
func (a Actor) proof() string {
	how := "key " + a.Fingerprint + " from " + a.client
	if a.Certificate {
		how = "certificate for " + how
	}
	if a.token != "" {
		how = "token " + a.token + " of the " + how
	}
	return how
}

func (c *Control) register(ctx context.Context, actor Actor, end context.CancelCauseFunc) (Actor, error) {
	actor.session = strings.ToLower(rand.Text()[:10])
	if err := c.sessions.add(actor, end); err != nil {
		return actor, err
	}
	c.Store.Notify()
	context.AfterFunc(ctx, func() {
		defer c.Store.Notify()
		reason := "closed by the client"
		if cause := context.Cause(ctx); fault.KindOf(cause) != fault.Internal {
			reason = fault.Message(cause)
		}
		c.sessions.remove(actor.session, func(s Session) {
			c.Journal.Record(store.Event{
				Kind: store.SessionEvent, Action: "end", User: s.User, Workspace: s.Workspace, Target: s.ID,
				Detail: fmt.Sprintf("%s, after %s: %s", actor.proof(), store.Now().Sub(s.Started), reason),
			})
		})
	})
	return actor, nil
}

// enter makes the actor's session one of ws.
func (c *Control) enter(actor Actor, ws store.Workspace, note string) {
	c.Journal.Record(store.Event{Kind: store.SessionEvent, Action: "enter", User: actor.User, Workspace: ws.ID, Target: actor.session, Detail: ws.Name() + note})
	c.sessions.move(actor.session, ws)
	c.Store.Notify()
}

// whoseSessions is empty for an admin, who sees everyone's.
func whoseSessions(user store.User) string {
	if user.Admin {
		return ""
	}
	return user.Name
}

// Sessions lists the actor's sessions, or everyone's for an admin, without the one that asks.
func (c *Control) Sessions(actor Actor) ([]Session, error) {
	user, err := c.account(actor)
	if err != nil {
		return nil, err
	}
	sessions, err := c.sessions.list(whoseSessions(user))
	if err != nil {
		return nil, err
	}
	sessions = slices.DeleteFunc(sessions, func(s Session) bool { return s.ID == actor.session })
	slices.SortFunc(sessions, func(a, b Session) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID)) })
	return sessions, nil
}

// KillSession ends one of the actor's sessions, or anyone's for an admin.
func (c *Control) KillSession(actor Actor, id string) error {
	user, err := c.account(actor)
	if err != nil {
		return err
	}
	cause := fault.New(fault.Unavailable, "%s ended this session; log in again to go on", user.Name)
	ended := 0
	if id != "" {
		ended, err = c.sessions.end(sessionsToEnd{ID: id, User: whoseSessions(user), Cause: fault.Send(cause)})
	}
	if ended == 0 {
		return cmp.Or(err, fault.New(fault.NotFound, "there is no session %.40q; see the ids with `session list`", id))
	}
	return c.record(actor, change{action: "session kill", target: id})
}
