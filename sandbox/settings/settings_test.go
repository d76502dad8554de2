package settings

import (
	"net/url"
	"slices"
	"testing"

	"github.com/postern-ssh/postern/internal/plain"
)

// A value has one spelling, which is safe for a terminal and holds no password.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{" Yes", "+007", "ADMIN", "Zoë <z>", "z@example.com", "git@h:a/b", "https://u:p@h/a", "https://h/\u009b2J"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, key := range slices.Concat(Keys, PersonalKeys) {
			value, err := key.Parse(text)
			if err != nil {
				continue
			}
			if again, err := key.Parse(value); err != nil || again != value || plain.Line(value) != value {
				t.Errorf("%s takes %q as %q, and that as %q, %v", key.Name, text, value, again, err)
			}
			if u, err := url.Parse(value); err == nil && key.Name == Dotfiles.Name {
				if _, has := u.User.Password(); has {
					t.Errorf("%q is stored", value)
				}
			}
		}
	})
}
