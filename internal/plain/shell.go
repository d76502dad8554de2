package plain

import (
	"regexp"
	"strings"
)

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./+-]+$`)

// ShellWord quotes a word for a POSIX shell, unless it needs no quotes.
func ShellWord(word string) string {
	if bareWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, `'`, `'\''`) + "'"
}
