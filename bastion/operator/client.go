package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"
)

const (
	responseTimeout = 30 * time.Second
	restartTimeout  = 5 * time.Minute
)

// Client implements Operations through a running gateway.
type Client struct {
	http *http.Client
	life string // differs after a restart
}

// connect returns nil if no gateway is listening in the data folder.
func (sk socket) connect(ctx context.Context) (*Client, error) {
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = sk.withPath(func(path string) error {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
			return err
		})
		return conn, err
	}
	c := &Client{http: &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
	ctx, cancel := context.WithTimeout(ctx, responseTimeout)
	defer cancel()
	var err error
	switch c.life, err = call[string](ctx, c, "life", Request{}); {
	case err == nil:
		return c, nil
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("you may not open %s; run this as the gateway's user", sk.home.private())
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ENOTSOCK):
		return nil, nil
	}
	return nil, err
}

func call[T any](ctx context.Context, c *Client, name string, r Request) (result T, err error) {
	body, err := json.Marshal(r)
	if err != nil {
		return result, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://gateway/"+name, bytes.NewReader(body))
	if err != nil {
		return result, err
	}
	response, err := c.http.Do(request)
	if err == nil {
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			refusal, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
			return result, errors.New(strings.TrimSpace(string(refusal)))
		}
		err = json.NewDecoder(response.Body).Decode(&result)
	}
	if err != nil {
		return result, fmt.Errorf("the running gateway did not respond: %w; check its log to see whether the command was carried out", err)
	}
	return result, nil
}

// Export implements Operations.
func (c *Client) Export(ctx context.Context, r Request) (Export, error) {
	return call[Export](ctx, c, "export", r)
}

// Recover implements Operations.
func (c *Client) Recover(ctx context.Context, r Request) (Recovered, error) {
	return call[Recovered](ctx, c, "recover", r)
}

// Masters implements Operations.
func (c *Client) Masters(ctx context.Context, r Request) ([]byte, error) {
	return call[[]byte](ctx, c, "masters", r)
}

// Rotate implements Operations. The gateway then restarts.
func (c *Client) Rotate(ctx context.Context, r Request) (Rotated, error) {
	return call[Rotated](ctx, c, "rotate", r)
}

// Commit has the gateway call Restore.Commit, and restart.
func (c *Client) Commit(ctx context.Context, r Request) error {
	_, err := call[struct{}](ctx, c, "commit", r)
	return err
}

// AwaitRestart returns once the gateway is serving again.
func (c *Client) AwaitRestart(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, restartTimeout)
	defer cancel()
	for {
		if life, err := call[string](ctx, c, "life", Request{}); err == nil && life != c.life {
			return nil
		}
		select {
		case <-ctx.Done():
			return errors.New("the change was made, but the gateway has not restarted yet; see its log")
		case <-time.After(100 * time.Millisecond):
		}
	}
}
