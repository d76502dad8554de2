package policy

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Edits work on a document's nodes, which keeps its author's comments and order.

func render[T *yaml.Node | Rule](value T) (string, error) {
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	err := encoder.Encode(value)
	return text.String(), err
}

// YAML returns what ParseRule reads back.
func (r Rule) YAML() (string, error) { return render(r) }

// field returns the index of a mapping's value for key, or -1.
func field(mapping *yaml.Node, key string) int {
	for i := 0; i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return i + 1
		}
	}
	return -1
}

// expand replaces aliases with copies, so that an edit in one place changes no other.
// The caller bounds its expanded size.
func expand(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	clone := *n
	clone.Anchor, clone.Content = "", nil
	for _, child := range n.Content {
		clone.Content = append(clone.Content, expand(child))
	}
	return &clone
}

// editRules returns text itself unless edit reports a change, and never a document that does not parse.
func editRules(text string, edit func(p Policy, rules *yaml.Node) (bool, error)) (string, error) {
	p, err := Load(text)
	if err != nil {
		return "", err
	}
	document, err := readDocument(text)
	if err == nil {
		err = checkExpansion(document)
	}
	if err != nil {
		return "", err
	}
	document = expand(document)
	root := document.Content[0]
	if field(root, "network_policies") < 0 {
		root.Content = append(root.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: "network_policies"}, &yaml.Node{Tag: "!!null"})
	}
	rules := root.Content[field(root, "network_policies")]
	if isEmpty(rules) {
		*rules = yaml.Node{Kind: yaml.MappingNode}
	}
	if changed, err := edit(p, rules); err != nil || !changed {
		return text, err
	}
	if text, err = render(document); err == nil {
		_, err = Load(text)
	}
	return text, err
}

// Add returns the document with the rules at its end, and the name that each got: its own, if
// that is free. A rule that the document has already, under that name, is not added again.
func Add(text string, added ...Rule) (edited string, names []string, err error) {
	edited, err = editRules(text, func(p Policy, rules *yaml.Node) (changed bool, err error) {
		byName := map[string]Rule{}
		for _, rule := range p.Rules {
			byName[rule.Name] = rule
		}
		for _, rule := range added {
			if own := rule.Name; !reflect.DeepEqual(byName[own], rule) {
				for n := 2; byName[rule.Name].Endpoints != nil; n++ {
					rule.Name = fmt.Sprint(own, "-", n)
				}
				body := new(yaml.Node)
				if err := body.Encode(rule); err != nil {
					return false, err
				}
				rules.Content = append(rules.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: rule.Name}, body)
				byName[rule.Name], changed = rule, true
			}
			names = append(names, rule.Name)
		}
		return changed, nil
	})
	return edited, names, err
}

// Remove undoes Add. Endpoints that someone has put under the same name since
// stay, unless they are for the same host and ports as one that was added.
func Remove(text string, added Rule) (string, error) {
	return editRules(text, func(p Policy, rules *yaml.Node) (bool, error) {
		at := field(rules, added.Name)
		if at < 0 {
			return false, nil
		}
		endpoints := rules.Content[at].Content[field(rules.Content[at], "endpoints")]
		for i, e := range slices.Backward(p.Rules[at/2].Endpoints) {
			if slices.ContainsFunc(added.Endpoints, func(a Endpoint) bool { return a.Host == e.Host && slices.Equal(a.Ports, e.Ports) }) {
				endpoints.Content = slices.Delete(endpoints.Content, i, i+1)
			}
		}
		if len(endpoints.Content) == 0 {
			rules.Content = slices.Delete(rules.Content, at-1, at+1)
		}
		return len(endpoints.Content) < len(p.Rules[at/2].Endpoints), nil
	})
}

// Has reports whether p holds exactly rule, under its name.
func (p Policy) Has(rule Rule) bool {
	return slices.ContainsFunc(p.Rules, func(r Rule) bool { return reflect.DeepEqual(r, rule) })
}
