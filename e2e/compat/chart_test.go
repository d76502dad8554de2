package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestReleasedChartValues(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	values, rules := readChart(t, "../../deploy/chart")
	forEachRelease(t, func(t *testing.T, r release) {
		oldValues, oldRules := readChart(t, r.path("chart"))
		if !rules.accepts(rules, oldValues) {
			t.Errorf("incompatible with release %s: the chart's schema refuses the release's values.yaml", r)
		}
		for _, problem := range slices.Concat(changedDefaults("", oldValues, values), newRefusals("", oldRules, oldRules, rules, rules)) {
			t.Errorf("incompatible with release %s: the chart value %s", r, problem)
		}
	})
}

func readChart(t *testing.T, dir string) (values any, rules *schema) {
	rig.Check(t, yaml.Unmarshal([]byte(rig.Read(t, dir+"/values.yaml")), &values))
	rig.Check(t, json.Unmarshal([]byte(rig.Read(t, dir+"/values.schema.json")), &rules))
	return values, rules
}

func changedDefaults(path string, old, today any) (problems []string) {
	oldObject, _ := old.(map[string]any)
	object, _ := today.(map[string]any)
	if len(oldObject) == 0 && !reflect.DeepEqual(old, today) {
		return []string{fmt.Sprintf("%s had the default %#v, and has %#v today", path, old, today)}
	}
	for _, key := range slices.Sorted(maps.Keys(oldObject)) {
		if value, ok := object[key]; ok {
			problems = append(problems, changedDefaults(path+"."+key, oldObject[key], value)...)
		} else {
			problems = append(problems, path+"."+key+" is gone from values.yaml")
		}
	}
	return problems
}

var sampleValues = []any{
	nil, true, 0.0, 1.0, 1.5, "", "0", "1h30m", "500ms", "1.5Gi", "100M", "a-name.example", "Any text",
	[]any{}, []any{"text"}, []any{map[string]any{"key": "text"}}, map[string]any{}, map[string]any{"key": "text"}, map[string]any{"key": 1.5},
}

// newRefusals gives each key the samples, and its old choices and limits, and finds those that only today's schema refuses.
func newRefusals(path string, oldRoot, old, root, today *schema) (problems []string) {
	old, today = oldRoot.resolve(old), root.resolve(today)
	samples := slices.Concat(sampleValues, old.Enum)
	for _, limit := range []*float64{old.Minimum, old.Maximum} {
		if limit != nil {
			samples = append(samples, *limit)
		}
	}
	for _, sample := range samples {
		if oldRoot.accepts(old, sample) && !root.accepts(today, sample) {
			problems = append(problems, fmt.Sprintf("%s could be %#v, which the schema refuses today", path, sample))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(old.Properties)) {
		if member := today.Properties[key]; member != nil {
			problems = append(problems, newRefusals(path+"."+key, oldRoot, old.Properties[key], root, member)...)
		} else {
			problems = append(problems, path+"."+key+" is gone from the schema")
		}
	}
	return problems
}

// schema is the part of JSON Schema that the chart uses. Any other keyword is an error, so that no rule is overlooked.
type schema struct {
	Dialect                     string `json:"$schema"`
	Ref                         string `json:"$ref"`
	Description, Pattern        string
	Type                        any // a name, or a list of them
	Enum                        []any
	Minimum, Maximum            *float64
	MinLength                   int
	Items, AdditionalProperties *schema
	Properties, Definitions     map[string]*schema

	refusesAll bool
}

func (s *schema) UnmarshalJSON(text []byte) error {
	if s.refusesAll = string(text) == "false"; s.refusesAll {
		return nil
	}
	type fields schema
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode((*fields)(s))
}

// resolve follows part's reference to a definition in s.
func (s *schema) resolve(part *schema) *schema {
	if part.Ref != "" {
		return s.Definitions[strings.TrimPrefix(part.Ref, "#/definitions/")]
	}
	return part
}

// accepts validates value against part, which is a part of s.
func (s *schema) accepts(part *schema, value any) bool {
	if part == nil {
		return true
	}
	part = s.resolve(part)
	ok := !part.refusesAll && (part.Enum == nil || slices.ContainsFunc(part.Enum, func(choice any) bool { return reflect.DeepEqual(choice, value) }))
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			rule, named := part.Properties[key]
			if !named {
				rule = part.AdditionalProperties
			}
			ok = ok && s.accepts(rule, member)
		}
		return ok && part.allows("object")
	case []any:
		return ok && part.allows("array") && !slices.ContainsFunc(value, func(element any) bool { return !s.accepts(part.Items, element) })
	case string:
		return ok && part.allows("string") && len(value) >= part.MinLength && regexp.MustCompile(part.Pattern).MatchString(value)
	case float64:
		return ok && (part.allows("number") || part.allows("integer") && value == math.Trunc(value)) &&
			(part.Minimum == nil || value >= *part.Minimum) && (part.Maximum == nil || value <= *part.Maximum)
	case bool:
		return ok && part.allows("boolean")
	}
	return ok && part.allows("null")
}

func (s *schema) allows(kind any) bool {
	kinds, _ := s.Type.([]any)
	return s.Type == nil || slices.Contains(kinds, kind) || kinds == nil && s.Type == kind
}
