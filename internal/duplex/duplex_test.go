package duplex_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/duplex"
)

func TestAnAnswerSaysWhetherItsConnectionGoesOn(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w, r = duplex.Enable(w, r)
		switch r.URL.Path {
		case "/whole":
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		case "/echo":
			w.WriteHeader(http.StatusOK)
			_ = http.NewResponseController(w).Flush()
			_, _ = io.Copy(w, r.Body)
		default:
			_, _ = io.WriteString(w, "unread")
		}
	}))
	defer server.Close()
	const sized, chunked = "Content-Length: 4\r\n\r\nbody", "Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n"
	for _, c := range []struct {
		path, framing, want string
		goesOn              bool
	}{
		{"/whole", sized, "body", true},
		{"/whole", chunked, "body", true},
		{"/early", "\r\n", "unread", true},
		{"/early", sized, "unread", false},
		{"/early", chunked, "unread", false},
		{"/echo", sized, "body", false},
		{"/echo", chunked, "body", false},
	} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		answers := bufio.NewReader(conn)
		_, _ = io.WriteString(conn, strings.Repeat("POST "+c.path+" HTTP/1.1\r\nHost: h\r\n"+c.framing, 2))
		for range 2 {
			answer, err := http.ReadResponse(answers, nil)
			if err != nil {
				t.Fatalf("%+v: the connection ended unannounced: %v", c, err)
			}
			body, _ := io.ReadAll(answer.Body)
			if _ = answer.Body.Close(); string(body) != c.want || answer.Close == c.goesOn {
				t.Errorf("%+v: got %q, closing: %v", c, body, answer.Close)
			}
			if answer.Close {
				break
			}
		}
		_ = conn.Close()
	}
}
