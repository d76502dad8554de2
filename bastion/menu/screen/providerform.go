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
	placesHelp     = "Only for a service that takes its key in an unusual place: header:NAME, query:NAME, cookie:NAME, body:FIELD or path:PREFIX."
	gitUserHelp    = "The user name that git sends with the token. A GitLab deploy token has its own."
	againHelp      = "A stored value is never shown or sent anywhere new, so this change needs it again."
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

// checkEach checks the words of a field.
func checkEach(check func(string) error) func(string) error {
	return func(value string) error {
		for word := range strings.FieldsSeq(value) {
			if err := check(word); err != nil {
				return err
			}
		}
		return nil
	}
}

// reachesOthers is what to confirm about a provider, or "".
func reachesOthers(shared, autoAttach bool) string {
	switch {
	case !shared:
		return ""
	case autoAttach:
		return "It reaches every user's workspaces."
	}
	return "Every user can attach it."
}

// withWarning ends a report with the provider's first warning, in place of next, if it has one.
func withWarning(report, next string, p control.Provider) string {
	if len(p.Warnings) > 0 {
		return report + " Warning: " + p.Warnings[0]
	}
	return report + next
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
	isForge := func() bool {
		t, _ := control.FindProviderType(kind.Value())
		return t.GitUser != ""
	}
	name, variable := widget.NewInput("", "same as the type"), widget.NewInput("", "API_TOKEN")
	secret, endpoints := widget.NewSecret(""), widget.NewInput("", "")
	places, gitUser := widget.NewInput("", "the usual places"), widget.NewInput("", "the usual one")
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
				return checkEach(control.CheckEndpoint)(value)
			}},
			{Name: "Auto-attach", Editor: autoAttach, Help: autoAttachHelp},
			{Name: "Shared", Editor: shared, Hidden: func() bool { return !s.me.Admin }, Help: "Let every user attach it."},
			{Name: "Expose", Editor: expose, Help: exposeHelp},
			{Name: "Also in", Editor: places, Check: checkEach(control.CheckPlace), Help: placesHelp},
			{Name: "Git user", Editor: gitUser, Hidden: func() bool { return !isForge() }, Help: gitUserHelp},
		},
		Ask: func() string { return reachesOthers(shared.On(), autoAttach.On()) },
		Submit: func() widget.Operation {
			spec := control.ProviderSpec{
				Name: name.Value(), Type: kind.Value(), Shared: shared.On(), Endpoints: strings.Fields(endpoints.Value()),
				AutoAttach: new(autoAttach.On()), Expose: new(expose.On()), CredentialIn: strings.Fields(places.Value()),
				Env: envLine(cmp.Or(vendorVariable[kind.Value()], variable.Value()), secret.Value()),
			}
			if isForge() {
				spec.GitUser = gitUser.Value()
			}
			s.SelectNew()
			return func(context.Context) (string, error) {
				p, err := s.providers.Create(s.me.Actor, spec)
				if p.AutoAttach {
					return withWarning("Created "+p.Name+".", " New shells have it.", p), err
				}
				return withWarning("Created "+p.Name+".", " Press a to attach it to a workspace.", p), err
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
	places, gitUser := widget.NewInput(strings.Join(p.CredentialIn, " "), "the usual places"), widget.NewInput(p.GitUser, "")
	autoAttach, expose := widget.NewToggle(p.AutoAttach), widget.NewToggle(p.Expose)
	flags := func() control.ProviderSpec {
		spec := control.ProviderSpec{Name: p.Name, AutoAttach: new(autoAttach.On()), Expose: new(expose.On()), CredentialIn: strings.Fields(cmp.Or(strings.TrimSpace(places.Value()), control.NoPlaces))}
		// Sending unchanged endpoints again would drop the permission that an admin gave them.
		if given := strings.Fields(endpoints.Value()); !slices.Equal(given, p.Endpoints) {
			spec.Endpoints = given
		}
		if gitUser.Value() != p.GitUser {
			spec.GitUser = gitUser.Value()
		}
		return spec
	}
	fields := []*widget.Field{
		{Name: "Variable", Editor: variable, Check: checkVariable, Help: "The one to rotate, or a new one to add."},
		{Name: "Secret", Editor: secret, Help: secretHelp},
		{Name: "Endpoints", Editor: endpoints, Check: checkEach(control.CheckEndpoint), Help: endpointsHelp},
		{Name: "Auto-attach", Editor: autoAttach, Help: autoAttachHelp},
		{Name: "Expose", Editor: expose, Help: exposeHelp},
		{Name: "Also in", Editor: places, Check: checkEach(control.CheckPlace), Help: placesHelp},
		{Name: "Git user", Editor: gitUser, Hidden: func() bool { return p.GitUser == "" }, Help: gitUserHelp},
	}
	// A change that widens where the values go adds a field for each that Secret does not replace.
	again := func() []string {
		if !p.NeedsValues(flags()) {
			return nil
		} else if secret.Value() == "" {
			return p.OthersThan("")
		}
		return p.OthersThan(variable.Value())
	}
	values := map[string]*widget.Input{}
	for _, name := range p.OthersThan("") {
		values[name] = widget.NewSecret("")
		fields = append(fields, &widget.Field{
			Name: name, Editor: values[name], Hidden: func() bool { return !slices.Contains(again(), name) }, Check: widget.Required("enter the value again"), Help: againHelp,
		})
	}
	return &widget.Form{
		Title: "Edit " + p.Name, Verb: "save", Fields: fields, Edits: true,
		Ask: func() string { return reachesOthers(p.Shared, p.AutoAttach || autoAttach.On()) },
		Submit: func() widget.Operation {
			spec := flags()
			spec.Values = map[string]string{}
			for _, name := range again() {
				spec.Values[name] = values[name].Value()
			}
			if secret.Value() != "" {
				spec.Values[variable.Value()] = secret.Value()
			}
			return func(context.Context) (string, error) {
				p, err := s.providers.Update(s.me.Actor, spec)
				return withWarning("Updated "+p.Name+", with "+strings.Join(p.Variables, ", ")+".", "", p), err
			}
		},
	}
}
