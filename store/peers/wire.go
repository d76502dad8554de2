package peers

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// maxPart is within the 8,000 bytes of a notification.
	maxPart = 7900
	// Broadcasts beyond this size are dropped while the database is slow.
	maxQueuedBytes = 4 << 20
	// batchDelay is the pause in which broadcasts collect into one send.
	batchDelay = 10 * time.Millisecond
)

type kind string

// These strings are sent between releases, and must not change. A replica ignores the kinds and topics of a newer one.
const (
	heartbeat kind = "pulse"     // proves to its sender that it still receives notifications
	recount   kind = "roll call" // makes the others count the members now
	broadcast kind = "news"
	question  kind = "question"
	answer    kind = "answer"
)

type message struct {
	Kind  kind            `json:"kind"`
	Topic string          `json:"topic,omitempty"`
	Ask   uint64          `json:"ask,omitempty"`
	To    uint32          `json:"to,omitempty"` // of an answer
	Body  json.RawMessage `json:"body,omitempty"`
}

// post queues a message for the next send.
func (t *term) post(m message) {
	t.mu.Lock()
	// A repeated broadcast without content adds nothing.
	repeats := func(queued message) bool { return queued.Kind == broadcast && queued.Topic == m.Topic }
	if m.Kind != broadcast || t.queued < maxQueuedBytes && (string(m.Body) != "{}" || !slices.ContainsFunc(t.outbox, repeats)) {
		t.outbox, t.queued = append(t.outbox, m), t.queued+len(m.Body)
	}
	t.mu.Unlock()
	t.requestSend()
}

func (t *term) requestSend() {
	select {
	case t.sendRequested <- struct{}{}:
	default:
	}
}

// A bigint's lock shows in pg_locks as its two halves.
const notifyAndCount = `SELECT (SELECT count(pg_notify($1, part)) FROM unnest($2::text[]) part), ARRAY(
	SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1 AND (classid::bigint << 32 | objid::bigint) = $3
	AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) AND pid <> pg_backend_pid() ORDER BY pid), ` + IsReadOnly

// send sends what is queued and then these, and returns the other members.
func (t *term) send(messages ...message) (others []uint32, err error) {
	err = t.exec(func(ctx context.Context) error {
		t.mu.Lock()
		messages, t.outbox, t.queued = append(t.outbox, messages...), nil, 0
		t.mu.Unlock()
		var readOnly bool
		if err := t.conn.QueryRow(ctx, notifyAndCount, t.group.channel(), split(messages), t.group.Key("members")).Scan(nil, &others, &readOnly); err != nil {
			return err
		} else if readOnly {
			return ErrReadOnly
		}
		t.setMembers(others)
		return nil
	})
	return others, err
}

// split numbers the parts down to zero, which also keeps the server from taking two for duplicates.
// One transaction's notifications arrive together and in order.
func split(messages []message) (parts []string) {
	if len(messages) == 0 {
		return nil
	}
	batch, _ := json.Marshal(messages) // bodies came from json.Marshal
	text := base64.StdEncoding.EncodeToString(batch)
	for left := (len(text) - 1) / maxPart; left >= 0; left-- {
		size := min(maxPart, len(text))
		parts, text = append(parts, fmt.Sprint(left, " ", text[:size])), text[size:]
	}
	return parts
}

// joiner is the inverse of split.
type joiner struct{ text strings.Builder }

func (j *joiner) add(part string) (messages []message, err error) {
	left, text, _ := strings.Cut(part, " ")
	if j.text.WriteString(text); left != "0" {
		return nil, nil
	}
	batch, err := base64.StdEncoding.DecodeString(j.text.String())
	if j.text.Reset(); err != nil {
		return nil, err
	}
	return messages, json.Unmarshal(batch, &messages)
}

// listen returns when the connection fails, or not even this replica's own heartbeat arrives.
func (t *term) listen() error {
	var parts joiner
	for {
		ctx, cancel := context.WithTimeout(t.life, SessionTimeout)
		notification, err := t.listener.WaitForNotification(ctx)
		if cancel(); err != nil {
			return err
		} else if notification.PID == t.id {
			continue
		}
		messages, err := parts.add(notification.Payload)
		if err != nil {
			return err
		}
		for _, m := range messages {
			t.receive(notification.PID, m)
		}
	}
}

func (t *term) receive(from uint32, m message) {
	t.group.mu.Lock()
	handle, reply := t.group.subscribers[m.Topic], t.group.responders[m.Topic]
	t.group.mu.Unlock()
	switch {
	case m.Kind == recount:
		t.requestSend()
	case m.Kind == broadcast && handle != nil:
		handle(m.Body)
	case m.Kind == question:
		// Each has a caller that waits on another replica, which bounds their number.
		go func() {
			out := message{Kind: answer, Ask: m.Ask, To: from}
			if reply != nil {
				out.Body = reply(t.life, m.Body)
			}
			_, _ = t.send(out)
		}()
	case m.Kind == answer && m.To == t.id:
		t.mu.Lock()
		if answers := t.answers[m.Ask]; answers != nil {
			answers[from] = m
		}
		t.mu.Unlock()
		t.askProgress.Notify()
	}
}
