package compat

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/compat/facts"
	"github.com/postern-ssh/postern/e2e/rig"
)

// observer uses a gateway, and notes what a script would see.
//
// A step's text is its name in the records: add steps, but do not edit them.
// In a step, $NAME stands for a value that differs between runs.
type observer struct {
	t     *testing.T
	g     *rig.Gateway
	seen  facts.Set
	names map[string]string
}

func (o *observer) expand(text string) string {
	return os.Expand(text, func(name string) string { return o.names[name] })
}

// feed runs a step of the form "LOGIN: COMMAND" that must succeed, with --json. It returns the last JSON value printed.
func (o *observer) feed(stdin, step string) (last any) {
	o.t.Helper()
	login, command, _ := strings.Cut(o.expand(step), ": ")
	return o.noteJSON(step, o.g.Feed(stdin, login, command+" --json").OK())
}

func (o *observer) run(steps ...string) (last any) {
	o.t.Helper()
	for _, step := range steps {
		last = o.feed("", step)
	}
	return last
}

// status notes only a step's exit status.
func (o *observer) status(steps ...string) {
	o.t.Helper()
	for _, step := range steps {
		login, command, _ := strings.Cut(o.expand(step), ": ")
		o.seen.Add(step, "exit status", strconv.Itoa(o.g.Run(login, command).Status))
	}
}

// keep gives a name to the id in a result, or in the last element of a list.
func (o *observer) keep(name string, result any) {
	o.t.Helper()
	if list, _ := result.([]any); len(list) > 0 {
		result = list[len(list)-1]
	}
	object, _ := result.(map[string]any)
	if o.names[name], _ = object["id"].(string); o.names[name] == "" {
		o.t.Fatalf("want the key id for $%s, got %v", name, result)
	}
}

func (o *observer) noteJSON(subject, text string) (last any) {
	o.t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(text)); ; {
		var value any
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) && last != nil {
			return last
		} else if err != nil {
			o.t.Fatalf("%s did not print JSON: %v\n%s", subject, err, text)
		}
		if list, ok := value.([]any); ok && len(list) == 0 && *recordTo != "" {
			o.t.Errorf("%s printed an empty list, which has no keys to record", subject)
		}
		o.noteValue(subject, "$", value)
		last = value
	}
}

// Scripts compare the values of these keys, so the values are recorded too.
var keysWithFixedValues = []string{"access", "action", "api", "key", "kind", "mode", "phase", "scope", "side", "source", "state", "status", "type", "verdict"}

// isProse reports whether a key holds text for people, which may be reworded. A setting's type is such a text.
func isProse(object map[string]any, key string) bool {
	_, isSetting := object["admin_only"]
	return key == "help" || key == "allows" || key == "type" && isSetting
}

func (o *observer) noteValue(subject, path string, value any) {
	kind := "null"
	switch value := value.(type) {
	case map[string]any:
		kind = "object"
		for key, member := range value {
			if _, isText := member.(string); isText && isProse(value, key) {
				o.seen.Add(subject, path+"."+key, "string")
			} else {
				o.noteValue(subject, path+"."+key, member)
			}
		}
	case []any:
		kind = "array"
		for _, element := range value {
			o.noteValue(subject, path+"[]", element)
		}
	case string:
		kind = "string"
		if _, err := time.Parse(time.RFC3339, value); err == nil {
			kind = "time"
		} else if slices.Contains(keysWithFixedValues, path[strings.LastIndex(path, ".")+1:]) {
			kind = strconv.Quote(value)
		}
	case float64:
		kind = "number"
	case bool:
		kind = "boolean"
	}
	o.seen.Add(subject, path, kind)
}
