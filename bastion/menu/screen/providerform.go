package screen

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	secretHelp     = "Paste it. It is stored encrypted, and never shown again."
	endpointsHelp  = "The value is sent only to these URLs. Separate them with spaces."
	autoAttachHelp = "Attach it to all your workspaces; if it is shared, to everyone's."
	exposeHelp     = "Put the real value in the sandbox, where any program can read it. Only for protocols that the gate cannot inspect."
)

func envLine(name, value string) []byte {
	return []byte(name + `="` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value) + `"`)
}

// checkVariable never repeats the name, which may be a secret in the wrong field.
func checkVariable(name string) error {
	if values, err := control.ParseProviderEnv(envLine(name, "x")); err != nil || values[name] == "" {
		return fault.New(fault.Invalid, "use letters, digits and _, as in API_TOKEN; names that the sandbox sets, such as PATH, are not allowed")
	}
	return nil
}

func checkEndpoints(value string) error {
	for endpoint := range strings.FieldsSeq(value) {
		if err := control.CheckEndpoint(endpoint); err != nil {
			return err
		}
	}
	return nil
}

func (s *providersScreen) create() widget.Request {
	var types []string
	vendorVariable := map[string]string{}
	for _, t := range control.ProviderTypes() {
		if types = append(types, t.Name); len(t.Keys) > 0 {
			vendorVariable[t.Name] = t.Keys[0]
		}
	}
	kind := widget.NewOptions("", types...)
	isVendor := func() bool { return vendorVariable[kind.Value()] != "" }
	name, variable := widget.NewInput("", "same as the type"), widget.NewInput("", "API_TOKEN")
	secret, endpoints := widget.NewSecret(""), widget.NewInput("", "")
	autoAttach, shared, expose := widget.NewToggle(false), widget.NewToggle(false), widget.NewToggle(false)
	return &widget.Form{
		Title: "New provider", Verb: "create",
		Fields: []*widget.Field{
			{Name: "Type", Editor: kind, Help: "A vendor's type sets the variable and the hosts. Use generic for anything else."},
			{Name: "Name", Editor: name, Help: "Up to 40 letters, digits and ._-"},
			{Name: "Variable", Editor: variable, Hidden: isVendor, Check: checkVariable, Help: "The environment variable that holds the placeholder. Press e later to add more."},
			{Name: "Secret", Editor: secret, Check: widget.Required("paste the key or token"), Help: secretHelp},
			{Name: "Endpoints", Editor: endpoints, Help: endpointsHelp + " Empty means the vendor's own.", Check: func(value string) error {
				if value == "" && !isVendor() {
					return fault.New(fault.Invalid, "a generic provider needs an endpoint, such as https://api.example.com")
				}
				return checkEndpoints(value)
			}},
			{Name: "Auto-attach", Editor: autoAttach, Help: autoAttachHelp},
			{Name: "Shared", Editor: shared, Hidden: func() bool { return !s.me.Admin }, Help: "Let every user attach it."},
			{Name: "Expose", Editor: expose, Help: exposeHelp},
		},
		Submit: func() widget.Operation {
			spec := control.ProviderSpec{
				Name: name.Value(), Type: kind.Value(), Shared: shared.On(), Endpoints: strings.Fields(endpoints.Value()),
				AutoAttach: new(autoAttach.On()), Expose: new(expose.On()),
				Env: envLine(cmp.Or(vendorVariable[kind.Value()], variable.Value()), secret.Value()),
			}
			s.SelectNew()
			return func(context.Context) (string, error) {
				p, err := s.providers.Create(s.me.Actor, spec)
				if p.AutoAttach {
					return "Created " + p.Name + ". New shells have it.", err
				}
				return "Created " + p.Name + ". Press a to attach it to a workspace.", err
			}
		},
	}
}

func (s *providersScreen) edit(p control.Provider) widget.Request {
	first := ""
	if len(p.Variables) > 0 {
		first = p.Variables[0]
	}
	variable, secret, endpoints := widget.NewInput(first, ""), widget.NewSecret("unchanged"), widget.NewInput(strings.Join(p.Endpoints, " "), "")
	autoAttach, expose := widget.NewToggle(p.AutoAttach), widget.NewToggle(p.Expose)
	return &widget.Form{
		Title: "Edit " + p.Name, Verb: "save",
		Fields: []*widget.Field{
			{Name: "Variable", Editor: variable, Check: checkVariable, Help: "The one to rotate, or a new one to add."},
			{Name: "Secret", Editor: secret, Help: secretHelp},
			{Name: "Endpoints", Editor: endpoints, Check: checkEndpoints, Help: endpointsHelp},
			{Name: "Auto-attach", Editor: autoAttach, Help: autoAttachHelp},
			{Name: "Expose", Editor: expose, Help: exposeHelp, Check: func(string) error {
				if expose.On() && !p.Expose && secret.Value() == "" {
					return fault.New(fault.Invalid, "a stored secret is never revealed; to expose it, enter it again above")
				}
				return nil
			}},
		},
		Submit: func() widget.Operation {
			spec := control.ProviderSpec{Name: p.Name, AutoAttach: new(autoAttach.On()), Expose: new(expose.On())}
			// Sending unchanged endpoints again would drop the permission that an admin gave them.
			if given := strings.Fields(endpoints.Value()); !slices.Equal(given, p.Endpoints) {
				spec.Endpoints = given
			}
			if secret.Value() != "" {
				spec.Env = envLine(variable.Value(), secret.Value())
			}
			return func(context.Context) (string, error) {
				p, err := s.providers.Update(s.me.Actor, spec)
				return "Updated " + p.Name + ", with " + strings.Join(p.Variables, ", ") + ".", err
			}
		},
	}
}
