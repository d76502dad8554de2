//go:build linux

package etc

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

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
	nameField, idField       = 0, 2
	membersField, groupField = 3, 3
	homeField                = 5
	shellField               = 6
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

// User is an account.
type User struct {
	Name, Home, Shell string
	UID, GID          int
	Groups            []int
}

// lookUp takes a name, or # and an id. An id needs no entry.
func lookUp(entries [][7]string, name string) (entry [7]string, found bool) {
	id, byID := strings.CutPrefix(name, "#")
	if !byID {
		entry = find(entries, name)
		return entry, entry[nameField] != ""
	}
	if i := slices.IndexFunc(entries, func(e [7]string) bool { return e[idField] == id }); i >= 0 {
		return entries[i], true
	}
	return [7]string{nameField: name, idField: id, groupField: id}, strconv.Itoa(number(id)) == id
}

// User takes a name, or # and a uid.
func (a Accounts) User(name string) (User, bool) {
	entry, found := lookUp(a.users, name)
	user := User{
		Name: entry[nameField], Home: cmp.Or(entry[homeField], "/"), Shell: cmp.Or(entry[shellField], "/bin/sh"),
		UID: number(entry[idField]), GID: number(entry[groupField]),
	}
	user.Groups = []int{user.GID}
	for _, group := range a.groups {
		if slices.Contains(strings.Split(group[membersField], ","), user.Name) {
			user.Groups = append(user.Groups, number(group[idField]))
		}
	}
	// An id that the machine lacks must not pass for root's.
	return user, found && strconv.Itoa(user.UID) == entry[idField]
}

// Group takes a name, or # and a gid.
func (a Accounts) Group(name string) (gid int, found bool) {
	entry, found := lookUp(a.groups, name)
	return number(entry[idField]), found
}

// RestoreAccount puts the user's account back if the machine's own files lack it, as they do in someone else's snapshot.
func RestoreAccount(user, shell string) error {
	accounts := ReadAccounts()
	if user == "root" || accounts.UID(user) == jailproto.UID && find(accounts.users, user)[homeField] == protocol.Home(user) {
		return nil
	}
	var failures error
	for path, entry := range map[string]string{"/etc/passwd": passwdEntry(user, shell), "/etc/group": groupEntry(user), "/etc/shadow": shadowEntry(user)} {
		failures = errors.Join(failures, prepend(path, entry))
	}
	return failures
}

// prepend follows no link, which a process under a filesystem_policy could have pointed at a file that it may not write.
func prepend(path, entry string) error {
	how := &unix.OpenHow{Flags: unix.O_RDWR | unix.O_CREAT | unix.O_NONBLOCK | unix.O_CLOEXEC, Mode: 0o644, Resolve: unix.RESOLVE_NO_SYMLINKS}
	fd, err := unix.Openat2(unix.AT_FDCWD, path, how)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close()
	table, err := ReadFile(path)
	if err != nil {
		return err
	}
	table = withEntry(table, entry)
	_, err = file.WriteString(table)
	return errors.Join(err, file.Truncate(int64(len(table))))
}
