package web

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/coder/websocket"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/internal/readahead"
)

// DialTunnel is a tunnel's client: by WebSocket for a ws or wss URL, and else by CONNECT. ctx bounds only the opening.
func DialTunnel(ctx context.Context, gateway *url.URL, header http.Header, config *tls.Config) (net.Conn, error) {
	if strings.HasPrefix(gateway.Scheme, "ws") {
		return dialWebSocket(ctx, gateway, header, config)
	}
	return dialConnect(ctx, gateway, header, config)
}

func dialConnect(ctx context.Context, gateway *url.URL, header http.Header, config *tls.Config) (net.Conn, error) {
	dial, address := new(net.Dialer).DialContext, gateway.Host
	if gateway.Scheme == "https" {
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	if gateway.Port() == "" {
		address += ":" + gateway.Scheme
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	request := &http.Request{Method: http.MethodConnect, URL: gateway, Host: gateway.Host, Header: header}
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	ahead := bufio.NewReader(conn)
	response, err := http.ReadResponse(ahead, request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, fmt.Errorf("%w; if a proxy is in front of the gateway, try wss://", err)
	} else if response.StatusCode != http.StatusOK {
		return nil, responseError(response, "a proxy in front of the gateway may not support CONNECT, so try wss://")
	}
	return readahead.Conn(conn, ahead), nil
}

func dialWebSocket(ctx context.Context, gateway *url.URL, header http.Header, config *tls.Config) (net.Conn, error) {
	client := &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config},
		// A redirect would take the token to wherever it points.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	socket, response, err := websocket.Dial(ctx, gateway.String(), &websocket.DialOptions{HTTPClient: client, HTTPHeader: header}) //nolint:bodyclose // Dial does
	if err != nil && response != nil && response.Body != nil {
		return nil, responseError(response, "check the URL; if a proxy needs credentials, pass them with --header-file")
	} else if err != nil {
		return nil, err
	}
	return websocket.NetConn(context.Background(), socket, websocket.MessageBinary), nil
}

// responseError quotes the gateway, and gives the hint for an answer that looks like someone else's.
func responseError(response *http.Response, hint string) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 500))
	if reason := strings.TrimSpace(string(body)); strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") && strings.Contains(reason, ";") {
		hint = reason
	}
	return errors.New(plain.Line(response.Status + ": " + hint))
}
