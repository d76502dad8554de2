package gate

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
)

// body is a response's body with another reader in front.
type body struct {
	io.Reader
	io.Closer
}

func isGzip(response *http.Response) bool {
	return strings.EqualFold(response.Header.Get("Content-Encoding"), "gzip") && response.StatusCode != http.StatusPartialContent
}

// mustInflate is for a server that compresses though it was asked not to. That is mostly
// a stored file, whose bytes a client may check, so they are kept unless they can hide an echo.
func (s *scrubber) mustInflate(response *http.Response) bool {
	if response.ContentLength < 0 || response.ContentLength > maxWhole {
		return response.Header.Get("Etag") == ""
	}
	var whole bytes.Buffer
	_, _ = whole.ReadFrom(response.Body) // the body repeats its error
	content, err := gzip.NewReader(bytes.NewReader(whole.Bytes()))
	response.Body = body{io.MultiReader(&whole, response.Body), response.Body}
	if err != nil {
		return false
	}
	stream, piece := scrubStream{scrubber: s}, make([]byte, pieceSize)
	for size := 0; err == nil; {
		var n int
		n, err = content.Read(piece)
		text := append(bytes.Clone(stream.open), piece[:n]...)
		if size += n; size > maxInflated || !bytes.HasPrefix(text, stream.next(piece[:n], err != nil)) {
			return true
		}
	}
	return false
}

func inflate(response *http.Response) error {
	content, err := gzip.NewReader(response.Body)
	if err == nil {
		response.Header.Del("Content-Encoding")
		response.Header.Del("Content-Length")
		response.Body = body{content, response.Body}
	}
	return err
}
