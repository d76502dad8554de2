package plain

import (
	"regexp"
	"strings"
)

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./+-]+$`)

// SSHWord quotes a word of a gateway's command that is typed after ssh: the user's shell takes off one layer, and the gateway the other.
func SSHWord(word string) string { return ShellWord(ShellWord(word)) }

// ShellWord quotes a word for a POSIX shell, unless it needs no quotes.
func ShellWord(word string) string {
	if bareWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, `'`, `'\''`) + "'"
}
