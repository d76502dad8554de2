// Package settings registers the keys that can be set for a workspace or globally.
package settings

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// Key is a registered setting.
type Key struct {
	Name, Default, Help string
	// AdminOnly keys restrict a workspace's owner, who therefore cannot set them.
	AdminOnly bool
	Type      Type
}

// Type says which values a key takes.
type Type struct {
	Name string
	// parse returns a value in canonical form.
	parse func(text string) (value string, ok bool)
}

func oneOf(choices ...string) Type {
	return Type{strings.Join(choices, " or "), func(text string) (string, bool) {
		text = strings.ToLower(text)
		return text, slices.Contains(choices, text)
	}}
}

func number(least, most int) Type {
	return Type{"a number from " + strconv.Itoa(least) + " to " + strconv.Itoa(most), func(text string) (string, bool) {
		n, err := strconv.Atoi(text)
		return strconv.Itoa(n), err == nil && least <= n && n <= most
	}}
}

var boolean = Type{"true or false", func(text string) (string, bool) {
	text = strings.ToLower(text)
	yes := slices.Contains([]string{"true", "yes", "on", "1"}, text)
	return strconv.FormatBool(yes), yes || slices.Contains([]string{"false", "no", "off", "0"}, text)
}}

// The keys.
var (
	DraftApproval = Key{"draft_approval", "owner", "Who may approve drafts and edit the policy.", true, oneOf("owner", "admin")}
	ClientModel   = Key{"inference_client_model", "false", "Let clients of inference.local choose their own model.", true, boolean}
	LogLevel      = Key{"log_level", "info", "How much the supervisor logs.", false, oneOf("debug", "info", "warn", "error")}
	MaxDrafts     = Key{"max_pending_drafts", "200", "The maximum number of pending drafts in a workspace.", true, number(1, 1000)}
)

// Keys lists all keys, by name.
var Keys = []Key{DraftApproval, ClientModel, LogLevel, MaxDrafts}

func line(name, pattern string) Type {
	expression := regexp.MustCompile(pattern)
	return Type{name, func(text string) (string, bool) {
		return text, len(text) <= 256 && plain.Line(text) == text && expression.MatchString(text)
	}}
}

// A user's own keys.
var (
	Dotfiles = Key{"dotfiles_repo", "", "A repo of dotfiles to install in each new workspace.", false, Type{"a repo's name or URL, without a credential", func(text string) (string, bool) {
		remote, err := repo.Parse(text)
		return text, err == nil && remote.Scheme != repo.File && plain.Line(text) == text || repoName.MatchString(text)
	}}}
	GitEmail = Key{"git_email", "", "git's user.email in all your workspaces.", false, line("an email address", `^[^\s<>@]+@[^\s<>@]+$`)}
	GitName  = Key{"git_name", "", "git's user.name in all your workspaces.", false, line("a name", `^[^<>]+$`)}

	PersonalKeys = []Key{Dotfiles, GitEmail, GitName}

	repoName = regexp.MustCompile(`^\w[\w./~-]{0,254}$`)
)

// Personal reports whether the key is a user's own.
func (k Key) Personal() bool {
	return slices.ContainsFunc(PersonalKeys, func(p Key) bool { return p.Name == k.Name })
}

// PersonalID stands for a user where settings are keyed by a workspace's id.
func PersonalID(user string) string { return "~" + user }

// LoadPersonal reads a user's own values.
func LoadPersonal(tx store.Tx, user string) (Values, error) { return Load(tx, PersonalID(user)) }

// Find returns the key of that name.
func Find(name string) (Key, error) {
	all := slices.Concat(Keys, PersonalKeys)
	i := slices.IndexFunc(all, func(k Key) bool { return k.Name == name })
	if i < 0 {
		return Key{}, fault.New(fault.Invalid, "there is no setting %.40q; see the keys with `settings list`", name)
	}
	return all[i], nil
}

// Parse checks a value and returns it in canonical form.
func (k Key) Parse(text string) (string, error) {
	value, ok := k.Type.parse(strings.TrimSpace(text))
	if !ok {
		return "", fault.New(fault.Invalid, "%s takes %s; set it again with a valid value", k.Name, k.Type.Name)
	}
	return value, nil
}

// Values are the settings as one workspace has them.
type Values struct{ Workspace, Global store.Settings }

// Load reads the values for a workspace, or for none if id is empty.
func Load(tx store.Tx, id string) (v Values, err error) {
	if v.Global, err = tx.Settings().GetOr(store.Settings{}); err == nil && id != "" {
		v.Workspace, err = tx.Settings().GetOr(store.Settings{Workspace: id})
	}
	return v, err
}

// Lookup returns the effective value and where it is from. A global value
// overrides a workspace's, which overlays the default. Nothing overrides a user's own.
func (v Values) Lookup(k Key) (value, source string) {
	if value, ok := v.Global.Values[k.Name]; ok && !k.Personal() {
		return value, "global"
	}
	if value, ok := v.Workspace.Values[k.Name]; ok && k.Personal() {
		return value, "user"
	} else if ok {
		return value, "workspace"
	}
	return k.Default, "default"
}

// Get returns the effective value.
func (v Values) Get(k Key) string {
	value, _ := v.Lookup(k)
	return value
}

// Bool is Get for a key that takes true or false.
func (v Values) Bool(k Key) bool { return v.Get(k) == "true" }

// Int is Get for a key that takes a number.
func (v Values) Int(k Key) int {
	n, _ := strconv.Atoi(v.Get(k))
	return n
}

// Revision rises with every change to either layer.
func (v Values) Revision() uint64 { return v.Workspace.Revision + v.Global.Revision }

// AdminApproves reports whether only admins decide what the workspace may reach.
func (v Values) AdminApproves() bool { return v.Get(DraftApproval) == "admin" }
