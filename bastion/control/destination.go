package control

import (
	"net"
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/internal/plain"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// IdentityFile is a user's private key on the gateway's machine, which ssh would not try by itself.
type IdentityFile struct{ User, File string }

// At returns the identity for whoever reaches the gateway at address: from another machine, the file is of no use.
func (i IdentityFile) At(address string) IdentityFile {
	if host, _, _ := net.SplitHostPort(address); !protocol.IsLoopback(host) {
		return IdentityFile{}
	}
	return i
}

// PathFor returns the key's path if it belongs to the user in login, and else "".
func (i IdentityFile) PathFor(login string) string {
	if user, _, _ := strings.Cut(login, "+"); user != i.User {
		return ""
	}
	return i.File
}

// Destination returns the arguments with which ssh logs in as login at address, for a shell to split.
func Destination(login, address string, identity IdentityFile) string {
	host, _, _ := net.SplitHostPort(address)
	return strings.Join(append(sshOptions(login, address, identity, plain.ShellWord), login+"@"+host), " ")
}

// Rsync returns the start of a command line with which rsync logs in as login at address.
func Rsync(login, address string, identity IdentityFile) string {
	words := sshOptions(login, address, identity, rsyncWord)
	if len(words) == 0 {
		return "rsync -a"
	}
	return "rsync -a -e " + plain.ShellWord("ssh "+strings.Join(words, " "))
}

func sshOptions(login, address string, identity IdentityFile, quote func(string) string) (words []string) {
	if file := identity.PathFor(login); file != "" {
		words = append(words, "-i", quote(file))
	}
	if _, port, _ := net.SplitHostPort(address); port != "22" {
		words = append(words, "-p", port)
	}
	return words
}

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./+-]+$`)

// rsyncWord is for -e, which rsync splits itself. It knows no backslash, and takes a doubled quote for one.
func rsyncWord(word string) string { return quoted(word, `"`, strings.NewReplacer(`"`, `""`)) }

// SSHConfigWord quotes a path for ssh_config, where % starts a token.
func SSHConfigWord(word string) string {
	return quoted(word, `"`, strings.NewReplacer(`"`, `\"`, `\`, `\\`, `%`, `%%`))
}

func quoted(word, mark string, escape *strings.Replacer) string {
	if bareWord.MatchString(word) {
		return word
	}
	return mark + escape.Replace(word) + mark
}
