package inference

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
)

const (
	maxAttempts   = 10
	maxRefusal    = 16 << 10 // what is read of one
	maxRemembered = 32
	// adjustedHeader lists, in a response, the settings that were changed because the vendor refused them.
	adjustedHeader = "Postern-Adjusted"
)

// RoundTrip sends the request that Start returned, and sends it again without the settings that the vendor refuses.
func (c *Call) RoundTrip(r *http.Request) (*http.Response, error) {
	if c.body.payload == nil {
		return c.transport.RoundTrip(r)
	}
	var writers sync.WaitGroup
	defer func() {
		// The reply may last for hours, and the body is not needed for it.
		share := c.share
		c.body.payload, c.share = nil, nil
		go func() { writers.Wait(); share.Release() }()
	}()

	key := c.settingsKey()
	changes := c.service.accepted.get(key)
	remembered := changes != nil
	c.body.apply(changes...)
	var undo []change
	for attempt := 1; ; attempt++ {
		response, err := c.transport.RoundTrip(c.withBody(r, &writers))
		if err != nil {
			return nil, err
		}
		var more []change
		if attempt < maxAttempts && (response.StatusCode == http.StatusBadRequest || response.StatusCode == http.StatusUnprocessableEntity) {
			more = adjust(c.body, peek(response))
		}
		if more == nil {
			if response.StatusCode == http.StatusOK && attempt > 1 && !remembered {
				c.service.accepted.put(key, changes)
			}
			c.meter.hideUsage = c.body.addedUsage && c.body.isTrue(includeUsage)
			reportChanges(response.Header, changes)
			return response, nil
		}
		_ = response.Body.Close()
		// A stream goes without usage only if nothing else was in the way, since a refusal can quote what the client sent.
		more, undo = append(more, undo...), nil
		if more[0].path == "stream_options" && more[0].value == nil && c.body.isTrue(includeUsage) {
			undo = []change{{"stream_options", []byte(onlyUsage)}}
		}
		c.body.apply(more...)
		changes = slices.Concat(changes, more)
	}
}

// withBody passes the body through a pipe, so that the request, which the reply refers to, does not keep it in memory.
func (c *Call) withBody(r *http.Request, writers *sync.WaitGroup) *http.Request {
	parts, length := c.body.encode()
	reader, writer := io.Pipe()
	writers.Go(func() {
		_, err := parts.WriteTo(writer) // a transport always closes the reader
		writer.CloseWithError(err)
	})
	out := *r
	out.Body, out.ContentLength = reader, length
	return &out
}

// peek returns the start of a response's body, and puts it back.
func peek(response *http.Response) []byte {
	start, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusal))
	response.Body = readCloser{io.MultiReader(bytes.NewReader(start), response.Body), response.Body}
	return start
}

type readCloser struct {
	io.Reader
	io.Closer
}

func reportChanges(header http.Header, changes []change) {
	var paths []string
	for _, c := range changes {
		paths = append(paths, c.path)
	}
	if slices.Sort(paths); paths != nil {
		header.Set(adjustedHeader, strings.Join(slices.Compact(paths), ", "))
	}
}

// settingsKey is the same for calls that the vendor would refuse for the same settings.
func (c *Call) settingsKey() [sha256.Size]byte {
	hash := sha256.New()
	_, _ = fmt.Fprintln(hash, c.access.Route.Version, c.Vendor.Endpoints[0], c.path, c.body.addedUsage)
	for _, name := range settingNames {
		hash.Write(c.body.settings[name])
		hash.Write([]byte{0})
	}
	return [sha256.Size]byte(hash.Sum(nil))
}

// acceptedChanges remembers what made a vendor accept a call, so that each turn of a conversation is sent only once.
type acceptedChanges struct {
	mu    sync.Mutex
	byKey map[[sha256.Size]byte][]change
}

func (a *acceptedChanges) get(key [sha256.Size]byte) []change {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.byKey[key]
}

func (a *acceptedChanges) put(key [sha256.Size]byte, changes []change) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byKey == nil || len(a.byKey) >= maxRemembered {
		a.byKey = map[[sha256.Size]byte][]change{}
	}
	a.byKey[key] = changes
}
