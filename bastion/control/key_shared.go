package control

import (
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/store"
)

// findOtherUsers sets the OtherUsers of keys that are all one user's. Only an admin may be shown them.
func findOtherUsers(tx store.Tx, keys []Key) error {
	if len(keys) == 0 {
		return nil
	}
	index := map[string]*Key{}
	for i := range keys {
		index[keys[i].Fingerprint] = &keys[i]
	}
	return tx.Users().Forward("", func(other store.User) bool {
		for _, theirs := range other.Keys {
			if key := index[theirs.Fingerprint]; key != nil && other.Name != key.User {
				key.OtherUsers = append(key.OtherUsers, other.Name)
			}
		}
		return true
	})
}

// showOtherUsers is findOtherUsers if the actor is an admin.
func showOtherUsers(tx store.Tx, actor Actor, keys []Key) error {
	if user, err := account(tx, actor); err != nil || !user.Admin {
		return err
	}
	return findOtherUsers(tx, keys)
}

// AddedKeyWarnings has a warning for each key that another user has too.
func AddedKeyWarnings(added []Key) (warnings []string) {
	for _, key := range added {
		if len(key.OtherUsers) > 0 {
			warnings = append(warnings, fmt.Sprintf("%s is also a key of %s, so whoever has it can log in as each of them, even after one is removed. If that is a mistake, run `key remove --yes --user %s %s`",
				key.Fingerprint, someOf(key.OtherUsers, "and"), key.User, key.Fingerprint))
		}
	}
	return warnings
}

// RemovedKeyWarnings has a warning for each way in which a removed key still logs in.
func RemovedKeyWarnings(removed ...Key) (warnings []string) {
	for _, key := range removed {
		for _, other := range key.OtherUsers {
			warnings = append(warnings, fmt.Sprintf("whoever has %s's key can still log in as %s, who has the same key. To end that, run `key remove --yes --user %s %s`",
				key.User, other, other, key.Fingerprint))
		}
	}
	return warnings
}

// Warnings writes warnings as sentences that follow another.
func Warnings(warnings []string) (text string) {
	for _, warning := range warnings {
		text += " Warning: " + warning + "."
	}
	return text
}

// someOf joins the first few names with commas, and the last with conjunction.
func someOf(names []string, conjunction string) string {
	const few = 4
	if len(names) > few {
		return fmt.Sprintf("%s %s %d more", strings.Join(names[:few-1], ", "), conjunction, len(names)-few+1)
	} else if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " " + conjunction + " " + names[last]
	}
	return strings.Join(names, "")
}
