package site

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
)

const (
	dialTimeout = 30 * time.Second
	// answerTimeout is long, since a request may wait at a breakpoint.
	answerTimeout = time.Hour
)

// webLink is the one link into a side that all browsers share. It is opened for the first of them.
type webLink struct {
	side *side.Side
	// transport keeps connections for further requests. A URL's host is the site.
	transport *http.Transport

	mu   sync.Mutex // held while the link is dialled
	conn *link.Conn
}

func newWebLink(to *side.Side) *webLink {
	w := &webLink{side: to}
	w.transport = &http.Transport{
		DisableCompression: true, MaxIdleConns: 64, MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute,
		MaxResponseHeaderBytes: 256 << 10, ResponseHeaderTimeout: answerTimeout, DialContext: w.dialSite,
	}
	return w
}

func (w *webLink) open() (*link.Conn, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn != nil && !w.conn.Broken() {
		return w.conn, nil
	}
	ctx, cancel := context.WithTimeout(w.side.Life, dialTimeout)
	defer cancel()
	conn, err := w.side.Dial(ctx, protocol.Session{Web: true})
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(w.side.Life, func() { _ = conn.Close() })
	go func() {
		conn.Refuse()
		stop()
	}()
	w.conn = conn
	return conn, nil
}

// use closes the link if ask gets no answer in time, since nothing else makes ask return.
func (w *webLink) use(ask func(*link.Conn) error) error {
	conn, err := w.open()
	if err != nil {
		return err
	}
	defer time.AfterFunc(dialTimeout, func() { _ = conn.Close() }).Stop()
	return ask(conn)
}

func (w *webLink) dialSite(_ context.Context, _, address string) (stream net.Conn, err error) {
	name, _, _ := net.SplitHostPort(address)
	err = w.use(func(conn *link.Conn) error {
		channel, requests, err := conn.OpenChannel(protocol.SiteChannel, []byte(name))
		if err == nil {
			stream = link.NewStream(channel, requests)
		}
		return err
	})
	return stream, err
}

func (w *webLink) listeners() (listeners []protocol.Listener, err error) {
	err = w.use(func(conn *link.Conn) error {
		known, reply, err := conn.SendRequest(protocol.PortsRequest, true, nil)
		if err != nil {
			return fault.Wrap(err, fault.Unavailable, "the sandbox of %s did not list its ports; try again", w.side.Workspace.Name())
		} else if !known {
			return errOldSupervisor(w.side.Workspace)
		}
		return json.Unmarshal(reply, &listeners)
	})
	return listeners, err
}
