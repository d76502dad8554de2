package command

import (
	"net"
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// Identity is a user's private key on the gateway's machine, which ssh would not try by itself.
type Identity struct{ User, File string }

// At returns the identity for whoever reaches the gateway at address: from another machine, the file is of no use.
func (i Identity) At(address string) Identity {
	if host, _, _ := net.SplitHostPort(address); !protocol.IsLoopback(host) {
		return Identity{}
	}
	return i
}

// fileFor returns the key that login needs named, if any.
func (i Identity) fileFor(login string) string {
	if user, _, _ := strings.Cut(login, "+"); user != i.User {
		return ""
	}
	return i.File
}

// Destination returns the arguments with which ssh logs in as login at address, for a shell to split.
func Destination(login, address string, identity Identity) string {
	host, _, _ := net.SplitHostPort(address)
	return strings.Join(append(options(login, address, identity, shellWord), login+"@"+host), " ")
}

// Rsync returns the start of a command line with which rsync logs in as login at address.
func Rsync(login, address string, identity Identity) string {
	words := options(login, address, identity, rsyncWord)
	if len(words) == 0 {
		return "rsync -a"
	}
	return "rsync -a -e " + shellWord("ssh "+strings.Join(words, " "))
}

func (c *Call) destination(login string) string { return Destination(login, c.Address, c.Identity) }

func options(login, address string, identity Identity, quote func(string) string) (words []string) {
	if file := identity.fileFor(login); file != "" {
		words = append(words, "-i", quote(file))
	}
	if _, port, _ := net.SplitHostPort(address); port != "22" {
		words = append(words, "-p", port)
	}
	return words
}

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./+-]+$`)

func shellWord(word string) string { return quoted(word, `'`, strings.NewReplacer(`'`, `'\''`)) }

// rsyncWord is for -e, which rsync splits itself. It knows no backslash, and takes a doubled quote for one.
func rsyncWord(word string) string { return quoted(word, `"`, strings.NewReplacer(`"`, `""`)) }

// configWord is for a path in ssh_config, where % starts a token.
func configWord(word string) string {
	return quoted(word, `"`, strings.NewReplacer(`"`, `\"`, `\`, `\\`, `%`, `%%`))
}

func quoted(word, mark string, escape *strings.Replacer) string {
	if bareWord.MatchString(word) {
		return word
	}
	return mark + escape.Replace(word) + mark
}
