package menu

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

const (
	secretHelp     = "Paste it. It is sealed, and never shown again."
	endpointsHelp  = "The only places that the value is sent to, with spaces between them."
	everywhereHelp = "Attach it to all your workspaces; if it is shared, to everyone's."
	exposeHelp     = "Put the real value in the sandbox, where anything can read it. Only for protocols that the gate cannot read."
)

func envLine(name, value string) []byte {
	return []byte(name + `="` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value) + `"`)
}

// checkVariable never repeats the name, which may be a secret in the wrong field.
func checkVariable(name string) error {
	if values, err := provider.ParseEnv(envLine(name, "x")); err != nil || values[name] == "" {
		return fault.New(fault.Invalid, "use letters, digits and _, as in API_TOKEN, and none of the sandbox's own names, such as PATH")
	}
	return nil
}

func checkEndpoints(value string) error {
	for endpoint := range strings.FieldsSeq(value) {
		if _, err := provider.ParseEndpoint(endpoint); err != nil {
			return err
		}
	}
	return nil
}

func (m *model) newProvider(l *list[control.Provider]) {
	kind := newOptions("")
	for _, t := range provider.Types {
		kind.words = append(kind.words, t.Name)
	}
	vendor := func() bool { return len(provider.Types[kind.at].Keys) > 0 }
	name, variable, secret, endpoints := newEntry("", "after the type"), newEntry("", "API_TOKEN"), newSecret(""), newEntry("", "")
	everywhere, shared, expose := newToggle(false), newToggle(false), newToggle(false)
	m.ask(&form{
		title: "New provider", verb: "create",
		fields: []*field{
			{name: "Type", editor: kind, help: "A vendor's type knows its variable and its hosts. Generic is for all else."},
			{name: "Name", editor: name, help: "Up to 40 letters, digits and ._-"},
			{name: "Variable", editor: variable, hidden: vendor, check: checkVariable, help: "Where tools in a sandbox find the placeholder. Add more later, with e."},
			{name: "Secret", editor: secret, check: required("paste the key or token"), help: secretHelp},
			{name: "Endpoints", editor: endpoints, help: endpointsHelp + " Empty means the vendor's own.", check: func(value string) error {
				if value == "" && !vendor() {
					return fault.New(fault.Invalid, "a generic provider needs one, such as https://api.example.com")
				}
				return checkEndpoints(value)
			}},
			{name: "Auto-attach", editor: everywhere, help: everywhereHelp},
			{name: "Shared", editor: shared, hidden: func() bool { return !m.me.Admin }, help: "Let every user attach it."},
			{name: "Expose", editor: expose, help: exposeHelp},
		},
		submit: func() operation {
			key := variable.value()
			if vendor() {
				key = provider.Types[kind.at].Keys[0]
			}
			spec := control.ProviderSpec{
				Name: name.value(), Type: kind.value(), Shared: shared.on(), Endpoints: strings.Fields(endpoints.value()),
				AutoAttach: new(everywhere.on()), Expose: new(expose.on()), Env: envLine(key, secret.value()),
			}
			l.want = l.newcomer()
			return func(context.Context) (string, error) {
				p, err := m.Control.CreateProvider(m.Actor, spec)
				if p.AutoAttach {
					return "Created " + p.Name + ". New shells have it.", err
				}
				return "Created " + p.Name + ". Press a to attach it to a workspace.", err
			}
		},
	})
}

func (m *model) editProvider(p control.Provider) {
	first := ""
	if len(p.Variables) > 0 {
		first = p.Variables[0]
	}
	variable, secret, endpoints := newEntry(first, ""), newSecret("unchanged"), newEntry(strings.Join(p.Endpoints, " "), "")
	everywhere, expose := newToggle(p.AutoAttach), newToggle(p.Expose)
	m.ask(&form{
		title: "Edit " + p.Name, verb: "save",
		fields: []*field{
			{name: "Variable", editor: variable, check: checkVariable, help: "The one to rotate, or a new one to add."},
			{name: "Secret", editor: secret, help: secretHelp},
			{name: "Endpoints", editor: endpoints, check: checkEndpoints, help: endpointsHelp},
			{name: "Auto-attach", editor: everywhere, help: everywhereHelp},
			{name: "Expose", editor: expose, help: exposeHelp, check: func(string) error {
				if expose.on() && !p.Expose && secret.value() == "" {
					return fault.New(fault.Invalid, "a stored value is never shown again, so give the secret anew above")
				}
				return nil
			}},
		},
		submit: func() operation {
			spec := control.ProviderSpec{Name: p.Name, AutoAttach: new(everywhere.on()), Expose: new(expose.on())}
			// Endpoints that are given again would lose an admin's say.
			if given := strings.Fields(endpoints.value()); !slices.Equal(given, p.Endpoints) {
				spec.Endpoints = given
			}
			if secret.value() != "" {
				spec.Env = envLine(variable.value(), secret.value())
			}
			return func(context.Context) (string, error) {
				p, err := m.Control.UpdateProvider(m.Actor, spec)
				return "Updated " + p.Name + ", with " + strings.Join(p.Variables, ", ") + ".", err
			}
		},
	})
}
