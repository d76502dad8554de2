package control

import (
	"errors"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/store"
)

// RecoverAdmin makes a user, old or new, an admin with the keys in keyFile besides their own.
// It is for whoever can open the store, and so is not part of Control, which the faces can reach.
func RecoverAdmin(tx store.Tx, typed string, keyFile []byte, by string) (name string, added []Key, err error) {
	if name, err = target.User(typed); err != nil {
		return "", nil, err
	}
	user, err := getOrNewUser(tx, name)
	if err != nil {
		return "", nil, err
	}
	fresh, err := addKeyFile(&user, keyFile)
	if errors.Is(err, errNoKeys) {
		return "", nil, errors.New("the input has no public key; give a .pub or authorized_keys file")
	} else if err != nil {
		return "", nil, err
	}
	user.Admin, added = true, describeKeys(name, fresh)
	event := change{action: "admin recover", target: name, detail: by + " " + fingerprints(added)}.event(Actor{})
	return name, added, errors.Join(tx.Users().Put(user), tx.Append(event))
}
