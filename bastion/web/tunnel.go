package web

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/coder/websocket"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/readahead"
)

// Where and how a client asks for a tunnel, by CONNECT or as a WebSocket.
const (
	TunnelPath      = "/connect/ssh"
	WorkspaceHeader = "x-sandbox-id"
	TokenHeader     = "x-sandbox-token"
)

var faultStatuses = map[fault.Kind]int{
	fault.Invalid: http.StatusBadRequest, fault.Unauthenticated: http.StatusUnauthorized, fault.Denied: http.StatusForbidden,
	fault.Limit: http.StatusTooManyRequests, fault.Unavailable: http.StatusServiceUnavailable,
}

func (s *Server) refuse(w http.ResponseWriter, err error) {
	code, known := faultStatuses[fault.KindOf(err)]
	if !known {
		code = http.StatusInternalServerError
		s.Log.Error("tunnel failed", "error", err)
	}
	w.Header().Set("Connection", "close") // what follows a CONNECT is not HTTP
	http.Error(w, fault.Message(err), code)
}

func (s *Server) serveTunnel(w http.ResponseWriter, r *http.Request) {
	s.handlers.RLock()
	defer s.handlers.RUnlock()
	upgrade := r.Method == http.MethodGet && strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
	if r.Method != http.MethodConnect && !upgrade {
		w.Header().Set("Allow", "CONNECT, GET")
		http.Error(w, "a tunnel is opened by CONNECT or as a WebSocket; use `postern tunnel` as ssh's ProxyCommand", http.StatusMethodNotAllowed)
		return
	}
	tunnel, err := s.openTunnel(r)
	if err != nil {
		s.refuse(w, err)
		return
	}
	defer tunnel.Close()
	accept := acceptConnect
	if upgrade {
		accept = acceptWebSocket
	}
	conn, err := accept(w, r)
	if err != nil {
		s.Log.Debug("tunnel not opened", "client", r.RemoteAddr, "error", err)
		return
	}
	defer conn.Close()
	s.SSH(tunnel, conn)
}

func (s *Server) openTunnel(r *http.Request) (*control.Tunnel, error) {
	if err := s.admit(r); err != nil {
		return nil, err
	}
	workspace, token := r.Header.Get(WorkspaceHeader), r.Header.Get(TokenHeader)
	if workspace == "" || token == "" {
		return nil, fault.New(fault.Unauthenticated, "a tunnel needs the headers %s and %s; `token create --tunnel W` gives both", WorkspaceHeader, TokenHeader)
	}
	return s.Control.Tunnels.Open(s.life, token, workspace, r.RemoteAddr)
}

func acceptConnect(w http.ResponseWriter, _ *http.Request) (net.Conn, error) {
	conn, ahead, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	if _, err := io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n"); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return readahead.Conn(conn, ahead.Reader), nil
}

func acceptWebSocket(w http.ResponseWriter, r *http.Request) (net.Conn, error) {
	socket, err := websocket.Accept(w, r, nil)
	if err != nil {
		return nil, err
	}
	return closeNowConn{websocket.NetConn(r.Context(), socket, websocket.MessageBinary), socket}, nil
}

// closeNowConn skips the WebSocket's closing handshake, which waits for the client. SSH has already disconnected.
type closeNowConn struct {
	net.Conn
	socket *websocket.Conn
}

func (a closeNowConn) Close() error { return a.socket.CloseNow() }
