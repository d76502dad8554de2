// Package duplex lets a proxy pass an answer on while the request's body is still arriving.
package duplex

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// Enable returns what a handler must use from then on in place of w and r.
//
// Otherwise net/http discards the rest of an HTTP/1 body when the answer starts. In full duplex it
// drops a connection whose handler has left a body unread, so an answer that starts early
// says "Connection: close": the client would send its next request into nothing.
func Enable(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	if r.ProtoMajor != 1 || r.ContentLength == 0 {
		return w, r
	}
	_ = http.NewResponseController(w).EnableFullDuplex()
	body, watched := &watchedBody{ReadCloser: r.Body}, *r
	watched.Body = body
	return &writer{ResponseWriter: w, body: body}, &watched
}

type watchedBody struct {
	io.ReadCloser
	ended atomic.Bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.ended.Store(true)
	}
	return n, err
}

type writer struct {
	http.ResponseWriter
	body    *watchedBody
	started bool
}

func (w *writer) WriteHeader(status int) {
	if status >= http.StatusOK {
		if w.started = true; !w.body.ended.Load() {
			w.Header().Set("Connection", "close")
		}
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *writer) Write(p []byte) (int, error) {
	if !w.started {
		w.WriteHeader(http.StatusOK)
	}
	return w.ResponseWriter.Write(p)
}

func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }
