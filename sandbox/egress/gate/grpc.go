package gate

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/codes"
)

var (
	grpcType = regexp.MustCompile(`(?i)^application/grpc($|[+;])`)
	// messagesType adds gRPC-Web and Connect, which frame their messages in the same way.
	messagesType = regexp.MustCompile(`(?i)^application/(grpc|grpc-web|connect)($|[+;])`)
)

func isGRPC(header http.Header) bool { return grpcType.MatchString(header.Get("Content-Type")) }
func hasMessages(header http.Header) bool {
	return messagesType.MatchString(header.Get("Content-Type"))
}

// messageFrames follows a stream of messages, each after a byte of flags and four of length.
type messageFrames struct {
	head   [5]byte
	filled int   // bytes of head
	left   int64 // bytes of the message
}

// endsMessage takes the stream's next piece.
func (m *messageFrames) endsMessage(piece []byte) bool {
	for len(piece) > 0 {
		if m.left > 0 {
			n := min(m.left, int64(len(piece)))
			piece, m.left = piece[n:], m.left-n
			continue
		}
		n := copy(m.head[m.filled:], piece)
		if piece, m.filled = piece[n:], m.filled+n; m.filled == len(m.head) {
			m.filled, m.left = 0, int64(binary.BigEndian.Uint32(m.head[1:]))
		}
	}
	return m.filled == 0 && m.left == 0
}

func setGRPCStatus(header http.Header, code codes.Code, message string) {
	header.Set("Grpc-Status", strconv.Itoa(int(code)))
	header.Set("Grpc-Message", url.PathEscape(message))
}

// refuseGRPC is refuse for a client that shows no body of an HTTP error.
func (p *proxy) refuseGRPC(w http.ResponseWriter, err error) {
	status, message := p.explain(err)
	code := codes.Unavailable
	if status == http.StatusForbidden && !errors.Is(err, errRevoked) {
		code = codes.PermissionDenied
	}
	w.Header().Set("Content-Type", "application/grpc")
	setGRPCStatus(w.Header(), code, message)
	w.WriteHeader(http.StatusOK)
}

// refusalFor returns the way to refuse a request that its client can read.
func (p *proxy) refusalFor(r *http.Request) func(http.ResponseWriter, error) {
	if r.ProtoMajor == 2 && isGRPC(r.Header) {
		return p.refuseGRPC
	}
	return p.refuse
}

// resetCodes are what gRPC's clients make of a reset stream. Any other reset is Internal.
var resetCodes = map[http2.ErrCode]codes.Code{
	http2.ErrCodeRefusedStream: codes.Unavailable, http2.ErrCodeCancel: codes.Canceled,
	http2.ErrCodeEnhanceYourCalm: codes.ResourceExhausted, http2.ErrCodeInadequateSecurity: codes.PermissionDenied,
}

// grpcBody ends a broken stream with the status that the client would have given it. net/http
// can reset a stream only with INTERNAL_ERROR, after which clients do not try again.
type grpcBody struct {
	io.ReadCloser
	response *http.Response
}

func (b grpcBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	code, message := codes.Unavailable, "the connection to the server was lost"
	if reset, ok := errors.AsType[http2.StreamError](err); ok {
		if code, ok = resetCodes[reset.Code]; !ok {
			code = codes.Internal
		}
		message = "the server reset the stream with " + reset.Code.String()
	} else if cause := context.Cause(b.response.Request.Context()); errors.Is(cause, errRevoked) {
		message = cause.Error()
	}
	b.response.Trailer = http.Header{}
	setGRPCStatus(b.response.Trailer, code, "postern: "+message)
	return n, io.EOF
}
