package peers

import (
	"context"
	"encoding/json"
	"slices"
)

// Broadcast is a topic on which a replica sends an N to the others, in order, without waiting.
// Replicas of two releases meet during an upgrade, so a topic's name and fields keep their meaning.
type Broadcast[N any] string

// Subscribe registers handle for the other replicas' messages. handle must not block.
func (n Broadcast[N]) Subscribe(g *Group, handle func(N)) {
	if g == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.subscribers[string(n)] = func(body json.RawMessage) {
		if item := new(N); json.Unmarshal(body, item) == nil {
			handle(*item)
		}
	}
}

// Publish never blocks. A disconnected replica misses the message.
func (n Broadcast[N]) Publish(g *Group, item N) {
	if g == nil {
		return
	}
	if t := g.present(); t != nil {
		t.post(message{Kind: broadcast, Topic: string(n), Body: encode(item)})
	}
}

// Question is a topic on which a replica asks a Q of the others, and each answers with an A.
type Question[Q, A any] string

// Answer registers reply for the other replicas' questions. Calls can be concurrent.
func (q Question[Q, A]) Answer(g *Group, reply func(context.Context, Q) A) {
	if g == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.responders[string(q)] = func(ctx context.Context, body json.RawMessage) json.RawMessage {
		if asked := new(Q); json.Unmarshal(body, asked) == nil {
			return encode(reply(ctx, *asked))
		}
		return nil
	}
}

// Ask returns once each other replica has answered or is gone. With an error, it returns the answers so far.
func (q Question[Q, A]) Ask(ctx context.Context, g *Group, asked Q) (answers []A, err error) {
	if g == nil {
		return nil, nil
	}
	t, err := g.current(ctx)
	if err != nil {
		return nil, err
	}
	replies, err := t.ask(ctx, message{Kind: question, Topic: string(q), Body: encode(asked)})
	for _, reply := range replies {
		if a := new(A); json.Unmarshal(reply.Body, a) == nil {
			answers = append(answers, *a)
		}
	}
	return answers, err
}

func (t *term) ask(ctx context.Context, m message) (map[uint32]message, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(t.life, func() { cancel(context.Cause(t.life)) })()
	askProgress, replies := t.askProgress.Listen(ctx), map[uint32]message{}
	t.mu.Lock()
	t.lastAsk++
	m.Ask, t.answers[t.lastAsk] = t.lastAsk, replies
	t.mu.Unlock()
	awaited, err := t.send(m)
	for {
		t.mu.Lock()
		missing := slices.ContainsFunc(awaited, func(id uint32) bool { return replies[id].Kind == "" && slices.Contains(t.others, id) })
		if missing && err == nil {
			err = context.Cause(ctx)
		}
		if !missing || err != nil {
			delete(t.answers, m.Ask)
			t.mu.Unlock()
			return replies, err
		}
		t.mu.Unlock()
		<-askProgress
	}
}

// encode is for our own types, which always marshal.
func encode[T any](value T) json.RawMessage {
	data, _ := json.Marshal(value)
	return data
}
