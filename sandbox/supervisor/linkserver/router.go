package linkserver

import (
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"

	gliderssh "github.com/gliderlabs/ssh"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A router passes one link's channels and requests to the service that its hello has selected.
type router struct {
	hello HelloFunc

	decide   sync.Once  // the first request, or the link's end, decides the handshake
	result   chan error // receives that decision
	conn     ssh.Conn   // set before result receives nil
	selected atomic.Pointer[Service]
}

func newRouter(hello HelloFunc) *router { return &router{hello: hello, result: make(chan error, 1)} }

// fail does nothing if the handshake has been decided.
func (r *router) fail(err error) { r.decide.Do(func() { r.result <- err }) }

// answerHello refuses every hello but the first, since the gateway passes on its clients' requests.
func (r *router) answerHello(ctx gliderssh.Context, _ *gliderssh.Server, request *ssh.Request) (bool, []byte) {
	r.decide.Do(func() {
		r.conn = ctx.Value(gliderssh.ContextKeyConn).(*ssh.ServerConn)
		// The reply must be sent before Accept returns, after which the link is closed or gets channels.
		r.result <- r.selectService(TakeReply(request))
	})
	return false, nil
}

func (r *router) selectService(request *ssh.Request) error {
	var hello protocol.Hello
	var service *Service
	err := json.Unmarshal(request.Payload, &hello)
	if err == nil {
		service, err = r.hello(r.conn, hello)
	}
	if err != nil {
		_ = request.Reply(false, []byte(err.Error()))
		return err
	}
	r.selected.Store(service) // before the reply, which the gateway's first channel follows at once
	return request.Reply(true, nil)
}

func (r *router) serves(service *Service) bool { return service != nil && service == r.selected.Load() }

func (r *router) channel(service *Service, handle func(ssh.NewChannel)) gliderssh.ChannelHandler {
	return func(_ *gliderssh.Server, _ *ssh.ServerConn, open ssh.NewChannel, _ gliderssh.Context) {
		if r.serves(service) {
			handle(withBarrier{open})
		} else {
			_ = open.Reject(ssh.UnknownChannelType, "unknown channel type")
		}
	}
}

// request refuses what it does not know. To keepalive@openssh.com that is sshd's reply too.
func (r *router) request(service *Service, handle func(*ssh.Request) (bool, []byte)) gliderssh.RequestHandler {
	return func(_ gliderssh.Context, _ *gliderssh.Server, request *ssh.Request) (bool, []byte) {
		if r.serves(service) {
			return handle(request)
		}
		r.fail(errors.New("the link did not start with a hello"))
		return false, nil
	}
}

// TakeReply is for a handler that must reply itself. It returns the request to reply to,
// and what the handler returns is then not sent.
func TakeReply(request *ssh.Request) *ssh.Request {
	taken := *request
	request.WantReply = false
	return &taken
}
