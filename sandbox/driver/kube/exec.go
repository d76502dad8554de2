package kube

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/tools/remotecommand"
	"k8s.io/streaming/pkg/httpstream"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// linger is how long a closed connection has to deliver what was written to it.
const linger = 10 * time.Second

// execConn is a connection to a pod's link port, through the API server and a bridge process in the pod.
type execConn struct {
	net.Conn          // the reading end of a pipe that the bridge's frames feed
	stdin    net.Conn // the writing end of one that feeds the bridge
	abort    context.CancelFunc
}

func (c *execConn) Write(p []byte) (int, error)        { return c.stdin.Write(p) }
func (c *execConn) SetWriteDeadline(t time.Time) error { return c.stdin.SetWriteDeadline(t) }

func (c *execConn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// CloseWrite sends EOF and leaves the reading half open.
func (c *execConn) CloseWrite() error { return c.stdin.Close() }

// Close leaves the stream to end by itself, as the bridge exits on EOF.
func (c *execConn) Close() error {
	time.AfterFunc(linger, c.abort)
	return errors.Join(c.stdin.Close(), c.Conn.Close())
}

// executor is for one stream only: a WebSocket executor keeps its connection in itself.
func (t *transport) executor(pod *corev1.Pod) (remotecommand.Executor, error) {
	main := manifest.Container(pod.Spec.Containers, manifest.MainContainer)
	if main == nil || len(main.Command) == 0 {
		return nil, fmt.Errorf("the pod %s runs no supervisor", pod.Name)
	}
	url := t.api.REST.Post().Namespace(pod.Namespace).Resource("pods").Name(pod.Name).SubResource("exec").
		VersionedParams(&corev1.PodExecOptions{
			Container: manifest.MainContainer, Command: manifest.StepCommand(main.Command[0], podproto.Bridge), Stdin: true, Stdout: true, Stderr: true,
		}, scheme.ParameterCodec).URL()
	websocket, websocketErr := remotecommand.NewWebSocketExecutor(t.api.Config, http.MethodGet, url.String())
	spdy, spdyErr := remotecommand.NewSPDYExecutor(t.api.Config, http.MethodPost, url)
	if err := errors.Join(websocketErr, spdyErr); err != nil {
		return nil, err
	}
	return remotecommand.NewFallbackExecutor(websocket, spdy, func(err error) bool {
		return httpstream.IsUpgradeFailure(err) || httpstream.IsHTTPSProxyError(err)
	})
}

// dialExec returns once the bridge has connected. ctx bounds only that.
func (t *transport) dialExec(ctx context.Context, pod *corev1.Pod) (net.Conn, error) {
	executor, err := t.executor(pod)
	if err != nil {
		return nil, err
	}
	life, abort := context.WithCancel(t.workers.ctx)
	stdin, writer := net.Pipe()
	output, stdout := io.Pipe()
	go func() {
		defer abort()
		var stderr stderrHead
		err := executor.StreamWithContext(life, remotecommand.StreamOptions{Stdin: stdin, Stdout: stdout, Stderr: &stderr})
		// A failure that is not the API server's must not be retried as if that were unavailable.
		if text := stderr.String(); err != nil && (text != "" || strings.HasPrefix(err.Error(), "Internal error occurred") || strings.Contains(err.Error(), "container not found")) {
			err = apierrors.NewBadRequest(fmt.Sprint(err, " ", text))
		}
		_ = stdout.CloseWithError(err)
		_ = stdin.Close()
	}()

	stop := context.AfterFunc(ctx, func() { _ = stdout.CloseWithError(context.Cause(ctx)) })
	frames, err := podproto.OpenFrames(output)
	if !stop() || err != nil {
		abort()
		_ = output.Close()
		return nil, errors.Join(err, ctx.Err())
	}
	reader, feed := net.Pipe()
	go func() {
		// A pipe passes on no error, but the link detects an end that comes too early.
		_, _ = io.Copy(feed, frames)
		_ = feed.Close()
		_, _ = io.Copy(io.Discard, output)
	}()
	return &execConn{reader, writer, abort}, nil
}

// stderrHead keeps the start of the bridge's error output.
type stderrHead struct {
	mu   sync.Mutex // the stream's copying may outlive the stream
	text []byte
}

func (w *stderrHead) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.text = append(w.text, p[:min(len(p), kubeapi.MaxQuote-len(w.text))]...)
	return len(p), nil
}

func (w *stderrHead) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return string(w.text)
}
