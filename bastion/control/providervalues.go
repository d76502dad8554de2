package control

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/store"
)

// MaxProviderFileSize limits a provider's NAME=value lines.
const MaxProviderFileSize = provider.MaxFileSize

// ProviderType is a vendor, such as openai or github, or generic.
type ProviderType = provider.Type

// ProviderTypes lists the types.
func ProviderTypes() []ProviderType { return slices.Clone(provider.Types) }

// FindProviderType returns the type with that name.
func FindProviderType(name string) (ProviderType, error) { return provider.FindType(name) }

// ParseProviderEnv reads NAME=value lines.
func ParseProviderEnv(file []byte) (map[string]string, error) { return provider.ParseEnv(file) }

// mergeValues returns the stored values with spec's over them, and checks the whole. record is before with spec's flags.
func (ps *Providers) mergeValues(before, record store.Provider, spec ProviderSpec) (map[string]string, error) {
	given, err := provider.ParseEnv(spec.Env)
	p, describeErr := provider.Describe(record)
	if err = cmp.Or(err, provider.CheckValues(spec.Values), describeErr); err != nil {
		return nil, err
	}
	maps.Copy(given, spec.Values)
	blank := slices.IndexFunc(p.Type.Keys, func(name string) bool { value, ok := given[name]; return ok && value == "" })
	maps.DeleteFunc(given, func(_, value string) bool { return value == "" }) // the blanks of a template
	p.Values = given
	switch isNew := record.Sealed == nil; {
	case len(p.Endpoints) == 0:
		err = fault.New(fault.Invalid, "a generic provider needs --endpoint URL; its values are sent only to that URL")
	case blank >= 0 && p.Key() == "" && (isNew || len(given) == 0 && !spec.hasFlags()):
		err = fault.New(fault.Invalid, "%s is empty in the input; put the key after the =. Nothing was stored", p.Type.Keys[blank])
	case !isNew && len(given) == 0 && !spec.hasFlags():
		err = fault.New(fault.Invalid, "nothing to change: give NAME=value lines on stdin, or a flag")
	default:
		if err = checkNames(p, spec.Unset); err == nil && !isNew {
			err = ps.keepStored(before, p, spec)
		}
	}
	size := 0
	for name, value := range given {
		size += len(name) + len(value)
	}
	switch {
	case err != nil:
		return nil, err
	case len(p.Type.Keys) > 0 && p.Key() == "":
		return nil, fault.New(fault.Invalid, "a provider of type %s needs the line %s=… on stdin; end the ssh command with: < FILE", p.Type.Name, p.Type.Keys[0])
	case len(given) == 0:
		return nil, fault.New(fault.Invalid, "a provider needs at least one NAME=value line on stdin; end the ssh command with: < FILE")
	case len(given) > provider.MaxVariables || size > provider.MaxFileSize:
		return nil, fault.New(fault.Limit, "a provider may have %d variables of %d KiB together; drop some with --unset", provider.MaxVariables, provider.MaxFileSize>>10)
	}
	return given, nil
}

// checkNames looks at the variables that were given, p.Values, and at those to drop.
func checkNames(p provider.Provider, unset []string) error {
	stored := p.Record.Variables
	otherCase := func(names []string, name string) string {
		if i := slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(other, name) }); i >= 0 && !slices.Contains(names, name) {
			return names[i]
		}
		return ""
	}
	for _, name := range slices.Sorted(maps.Keys(p.Values)) {
		switch key := otherCase(p.Type.Keys, name); {
		case key != "" && p.Key() == "" && !slices.Contains(stored, name):
			return fault.New(fault.Invalid, "the input has %s, but letter case counts in a variable's name; write it in upper case, as %s. Nothing was stored", name, key)
		case p.Record.Owner != "" || provider.MayShare(name, p.Record.Expose):
		case provider.MayShare(name, false):
			return fault.New(fault.Invalid, "a shared provider can expose only variables that are named as credentials, since others could run or redirect programs in other users' workspaces; "+
				"rename %s to end in _KEY, _TOKEN, _SECRET, _PASSWORD or _USER, or leave out --expose. Nothing was stored", name)
		default:
			return fault.New(fault.Invalid, "a shared provider cannot set %s, since that could run or redirect programs in other users' workspaces; remove the line, and let each user set it. Nothing was stored", name)
		}
	}
	for _, name := range unset {
		if meant := otherCase(stored, name); meant != "" {
			return fault.New(fault.NotFound, "letter case counts in a variable's name; write --unset %s", meant)
		} else if !slices.Contains(stored, name) {
			return fault.New(fault.NotFound, "--unset names a variable that the provider does not have; see them with `provider show %s`", p.Record.Name)
		}
	}
	return nil
}

// keepStored adds to p.Values what stays of before's. A stored value never goes
// further than whoever gave it allowed, so a change that widens that keeps none.
func (ps *Providers) keepStored(before store.Provider, p provider.Provider, spec ProviderSpec) error {
	old := ps.access.Open(before)
	if old == nil {
		return nil
	}
	kept := maps.Clone(old.Values)
	maps.DeleteFunc(kept, func(name, _ string) bool {
		// A new key replaces the old one under all of its names.
		return p.Values[name] != "" || slices.Contains(spec.Unset, name) || p.Key() != "" && slices.Contains(p.Type.Keys, name)
	})
	if flag := widening(*old, p); flag != "" && len(kept) > 0 {
		return fault.New(fault.Invalid, "stored values are never shown again or sent anywhere new, so %s needs them on stdin again; give %s, or drop a variable with --unset. Nothing was changed",
			flag, strings.Join(slices.Sorted(maps.Keys(kept)), ", "))
	}
	maps.Copy(p.Values, kept)
	return nil
}

func providerWarnings(record store.Provider) []string {
	warnings := []string{}
	for _, name := range provider.Unshared(record) {
		warnings = append(warnings, fmt.Sprintf("no sandbox gets %s, since it could run or redirect programs in other users' workspaces; an admin can drop it with `provider update %s --unset %[1]s`", name, record.Name))
	}
	seen := map[string]string{}
	for _, name := range record.Variables {
		if other := seen[strings.ToUpper(name)]; other != "" {
			warnings = append(warnings, fmt.Sprintf("%s and %s differ only in letter case, and are two variables; drop one with --unset", other, name))
		}
		seen[strings.ToUpper(name)] = name
	}
	return warnings
}
