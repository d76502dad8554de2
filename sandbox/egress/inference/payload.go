package inference

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
)

// settingNames are the members of a request that the gate reads or changes.
var settingNames = strings.Fields(`model models fallbacks tools stream stream_options background
	max_tokens max_completion_tokens max_output_tokens temperature top_p top_k presence_penalty frequency_penalty
	thinking context_management output_config reasoning reasoning_effort include text verbosity`)

var errTooLarge = fault.New(fault.Limit, "the request is larger than %d MiB; send a smaller one", maxBody>>20)

// payload is a request's JSON object.
type payload struct {
	settings map[string][]byte // the last value of each of settingNames
	rest     []byte            // all other members as they came, each with a comma after it
}

// readBody takes a length of -1 if that is unknown.
func readBody(from io.Reader, length int64) (body []byte, err error) {
	if length >= 0 {
		body = make([]byte, length)
		_, err = io.ReadFull(from, body)
	} else if body, err = io.ReadAll(io.LimitReader(from, maxBody+1)); len(body) > maxBody {
		return nil, errTooLarge
	}
	if err != nil {
		return nil, fault.Wrap(err, fault.Invalid, "the request's body did not arrive in full; send it again")
	}
	return body, nil
}

// parsePayload takes over body. It allocates at most as much again.
func parsePayload(body []byte) (*payload, error) {
	object := bytes.TrimLeft(body, space)
	if !isObject(object) || !json.Valid(body) {
		return nil, fault.New(fault.Invalid, "the request's body is not a JSON object; send one, uncompressed")
	}
	// rest grows over the part of body that has been read.
	p := &payload{settings: map[string][]byte{}, rest: body[:0]}
	for quoted, value := range members(object) {
		if name := whichName(quoted, settingNames...); name != "" {
			p.settings[name] = append(p.settings[name][:0], value...)
		} else {
			p.rest = appendMember(p.rest, quoted, value)
		}
	}
	if len(p.rest) == 0 {
		p.rest = nil
	}
	return p, nil
}

// get takes a setting's name, or "setting.member". It returns nil for one that is absent.
func (p *payload) get(path string) []byte {
	name, inner, nested := strings.Cut(path, ".")
	if nested {
		return member(p.settings[name], inner)
	}
	return p.settings[name]
}

func (p *payload) isTrue(path string) bool { return string(p.get(path)) == "true" }

// change sets a path as in get to a JSON value, or removes it if the value is nil.
type change struct {
	path  string
	value []byte
}

func (p *payload) apply(changes ...change) {
	for _, c := range changes {
		name, inner, nested := strings.Cut(c.path, ".")
		value := c.value
		if nested {
			old := p.settings[name]
			value = appendWith(make([]byte, 0, len(old)+len(inner)+len(value)+8), old, inner, value)
		}
		if p.settings[name] = value; value == nil || nested && string(value) == "{}" {
			delete(p.settings, name)
		}
	}
}

// encode shares the payload's memory. There is always a model, so no comma is left at the end.
func (p *payload) encode() (parts net.Buffers, length int64) {
	parts = net.Buffers{[]byte("{"), p.rest}
	separator := ""
	for _, name := range settingNames {
		if value, ok := p.settings[name]; ok {
			parts, separator = append(parts, []byte(separator+`"`+name+`":`), value), ","
		}
	}
	parts = append(parts, []byte("}"))
	for _, part := range parts {
		length += int64(len(part))
	}
	return parts, length
}
