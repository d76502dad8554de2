package ownhost

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/sandbox/link"
)

// maxHead is above what servers take. A longer head goes to the gate unread, with all that follows it.
const maxHead = 32 << 10

// A request is the head of one that a client has sent to the proxy. The gate gets it as it came.
type request struct {
	head   []byte
	parsed *http.Request // nil if it is not HTTP/1, which is for the gate to answer
}

// readRequest stops at the first line that shows that this is no request.
func readRequest(client *bufio.Reader) (r request) {
	for lines, start := 0, 0; len(r.head) < maxHead; {
		part, err := client.ReadSlice('\n')
		if r.head = append(r.head, part...); errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		line := bytes.TrimRight(r.head[start:], "\r\n")
		switch {
		case err != nil, lines == 0 && len(line) > 0 && !bytes.Contains(line, []byte(" HTTP/1.")):
			return r
		case len(line) > 0:
			lines, start = lines+1, len(r.head)
		case lines == 0: // some clients end a body with an empty line
			r.head = nil
		default:
			r.parsed, _ = http.ReadRequest(bufio.NewReaderSize(bytes.NewReader(r.head), 16))
			return r
		}
	}
	return r
}

func (r request) isTunnel() bool { return r.parsed != nil && r.parsed.Method == http.MethodConnect }

// isLast reports whether what follows the head may be anything but a body and the next request.
func (r request) isLast() bool {
	return r.parsed == nil || r.isTunnel() || r.parsed.Header.Get("Upgrade") != ""
}

// destination is empty unless the request asks for a tunnel, or for an http:// URL.
func (r request) destination() (host string, port uint16) {
	if r.parsed == nil || !r.isTunnel() && r.parsed.URL.Scheme != "http" {
		return "", 0
	}
	number, err := strconv.ParseUint(cmp.Or(r.parsed.URL.Port(), "80"), 10, 16)
	if err != nil {
		return "", 0
	}
	return r.parsed.URL.Hostname(), uint16(number)
}

// direct is the head as the client would have sent it without a proxy.
func (r request) direct() []byte {
	first, headers, _ := bytes.Cut(r.head, []byte("\n"))
	target := r.parsed.RequestURI[len("http:"):]
	target = strings.TrimPrefix(target, "//")
	if i := strings.IndexAny(target, "/?"); i >= 0 {
		target = strings.TrimPrefix(target[i:], "/")
	} else {
		target = ""
	}
	head := append(bytes.Replace(first, []byte(" "+r.parsed.RequestURI+" "), []byte(" /"+target+" "), 1), '\n')
	for line := range bytes.Lines(headers) {
		if name, _, _ := bytes.Cut(bytes.ToLower(line), []byte(":")); string(name) != "proxy-connection" && string(name) != "proxy-authorization" {
			head = append(head, line...)
		}
	}
	return head
}

// copyBody passes the body on byte for byte, as it arrives. It returns false if it cannot tell where the body ends.
func (r request) copyBody(to net.Conn, client *bufio.Reader) bool {
	copyBytes := func(n int64) bool {
		rest := &io.LimitedReader{R: client, N: n}
		return link.Pump(to, rest) == nil && rest.N == 0
	}
	copyLine := func() (text string, ok bool) {
		line, readErr := client.ReadSlice('\n')
		_, err := to.Write(line)
		return strings.TrimSpace(string(line)), readErr == nil && err == nil
	}
	if len(r.parsed.TransferEncoding) == 0 {
		return copyBytes(r.parsed.ContentLength)
	}
	for {
		line, ok := copyLine()
		digits, _, _ := strings.Cut(line, ";")
		size, err := strconv.ParseUint(digits, 16, 62)
		if !ok || err != nil || size > 0 && !copyBytes(int64(size)+int64(len("\r\n"))) {
			return false
		} else if size == 0 {
			break
		}
	}
	for { // the trailers
		if line, ok := copyLine(); line == "" || !ok {
			return ok
		}
	}
}
