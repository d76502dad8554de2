//go:build linux

package etc

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

func passwdEntry(user, shell string) string {
	return fmt.Sprintf("%s:x:%d:%[2]d::%s:%s\n", user, jailproto.UID, protocol.Home(user), shell)
}

func groupEntry(user string) string  { return fmt.Sprintf("%s:x:%d:\n", user, jailproto.UID) }
func shadowEntry(user string) string { return user + ":*:::::::\n" }

// withEntry puts entry first, since look-ups take the first match, and drops any other of its name, on which usermod would stop.
func withEntry(table, entry string) string {
	name, _, _ := strings.Cut(entry, ":")
	for line := range strings.Lines(table) {
		if !strings.HasPrefix(line, name+":") || name == "root" {
			entry += strings.TrimSuffix(line, "\n") + "\n"
		}
	}
	return entry
}

// parse returns the fields of each entry. Those that an entry lacks are empty.
func parse(table string) (entries [][7]string) {
	for line := range strings.Lines(table) {
		var fields [7]string
		if copy(fields[:], strings.Split(strings.TrimSpace(line), ":")) > 2 {
			entries = append(entries, fields)
		}
	}
	return entries
}

// The fields of /etc/passwd and /etc/group.
const (
	nameField, idField = 0, 2
	membersField       = 3
	homeField          = 5
	shellField         = 6
)

// Accounts are a machine's users and groups, which its root can change.
type Accounts struct{ users, groups [][7]string }

// ReadAccounts reads those of the sandbox that this process is in.
func ReadAccounts() Accounts {
	passwd, _ := ReadFile("/etc/passwd")
	group, _ := ReadFile("/etc/group")
	return Accounts{parse(passwd), parse(group)}
}

func find(entries [][7]string, name string) (entry [7]string) {
	if i := slices.IndexFunc(entries, func(e [7]string) bool { return e[nameField] == name }); i >= 0 {
		return entries[i]
	}
	return entry
}

func number(text string) int {
	id, _ := strconv.ParseUint(text, 10, 17)
	return int(id) % (jailproto.RangeSize - 1)
}

// UID is 0 for an unknown user.
func (a Accounts) UID(user string) int { return number(find(a.users, user)[idField]) }

// GID is 0 for an unknown group.
func (a Accounts) GID(group string) int { return number(find(a.groups, group)[idField]) }

// Shell is empty for an unknown user.
func (a Accounts) Shell(user string) string { return find(a.users, user)[shellField] }

// Groups returns those of every account that has the user's uid, such as an image's "vscode" or "node".
func (a Accounts) Groups() []uint32 {
	groups := []uint32{jailproto.UID}
	for _, group := range a.groups {
		isMember := slices.ContainsFunc(strings.Split(group[membersField], ","), func(user string) bool { return a.UID(user) == jailproto.UID })
		if id := uint32(number(group[idField])); isMember && !slices.Contains(groups, id) {
			groups = append(groups, id)
		}
	}
	return groups
}

// RestoreAccount puts the user's account back if the machine's own files lack it, as they do in someone else's snapshot.
func RestoreAccount(user, shell string) error {
	accounts := ReadAccounts()
	if accounts.UID(user) == jailproto.UID && find(accounts.users, user)[homeField] == protocol.Home(user) {
		return nil
	}
	var failures error
	for path, entry := range map[string]string{"/etc/passwd": passwdEntry(user, shell), "/etc/group": groupEntry(user), "/etc/shadow": shadowEntry(user)} {
		table, err := ReadFile(path)
		if err == nil || errors.Is(err, os.ErrNotExist) {
			err = os.WriteFile(path, []byte(withEntry(table, entry)), 0o644)
		}
		failures = errors.Join(failures, err)
	}
	return failures
}
