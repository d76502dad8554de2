package operator

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"time"
)

const (
	socketFile = "socket"
	maxRequest = 4 << 20
	// maxSocketPath is what both Linux and macOS take.
	maxSocketPath = 103
)

// socket is the Unix socket on which a running gateway takes operator commands.
type socket struct{ home Home }

func (h Home) socket() socket { return socket{h} }

// withPath names the socket through a descriptor where its own path is too long.
func (sk socket) withPath(use func(path string) error) error {
	if path := sk.home.private(socketFile); len(path) <= maxSocketPath || runtime.GOOS != "linux" {
		return use(path)
	}
	folder, err := os.Open(sk.home.private())
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketFile))
}

// Listen lets operator commands reach a gateway that holds its store's lock. It calls restart
// after a command that requires one. stop waits a moment for responses in progress.
func (d Direct) Listen(restart func(), log *slog.Logger) (stop func(), err error) {
	if err := errors.Join(d.makePrivate(), os.RemoveAll(d.private(socketFile))); err != nil {
		return nil, err
	}
	var listener *net.UnixListener
	if err := d.socket().withPath(func(path string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path})
		return err
	}); err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)

	life, mux := rand.Text(), http.NewServeMux()
	route(mux, log, "life", func(context.Context, Request) (string, error) { return life, nil })
	route(mux, log, "export", d.Export)
	route(mux, log, "recover", d.Recover)
	route(mux, log, "masters", d.Masters)
	route(mux, log, "rotate", func(ctx context.Context, r Request) (Rotated, error) {
		done, err := d.Rotate(ctx, r)
		if err == nil {
			restart()
		}
		return done, err
	})
	route(mux, log, "commit", func(ctx context.Context, r Request) (struct{}, error) {
		err := d.Restore().Commit(ctx, r)
		if err == nil {
			restart()
		}
		return struct{}{}, err
	})
	server := &http.Server{Handler: mux, ReadTimeout: time.Minute, WriteTimeout: time.Hour, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug)}
	go func() { _ = server.Serve(listener) }()
	return func() {
		_ = os.Remove(d.private(socketFile))
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		_, _ = server.Shutdown(ctx), server.Close()
	}, nil
}

func route[T any](mux *http.ServeMux, log *slog.Logger, name string, do func(context.Context, Request) (T, error)) {
	mux.HandleFunc("POST /"+name, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		var result T
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request)
		if err == nil {
			result, err = do(r.Context(), request)
		}
		if request.By != "" {
			log.Info("operator command", "command", name, "caller", request.By, "error", err)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		_ = json.NewEncoder(w).Encode(result)
	})
}
