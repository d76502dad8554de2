package command

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

var keysInput = input{what: "the public keys", limit: control.MaxKeyFileSize}

type userCommands struct {
	Add      userAdd      `cmd:"" help:"Add a user, with public keys on stdin."`
	List     userList     `cmd:"" help:"List users."`
	Remove   userRemove   `cmd:"" help:"Remove a user and end their sessions."`
	Transfer userTransfer `cmd:"" help:"Give a removed user's workspaces and snapshots to a user."`
}

type userAdd struct {
	Name     string `arg:"" name:"NAME"`
	Admin    bool   `help:"Let them manage users, repos and all workspaces."`
	TakeOver bool   `help:"Give them the workspaces and snapshots that the last user of this name left."`
}

func (a userAdd) Run(call *Call) error {
	file, err := keysInput.read(call)
	if err != nil {
		return err
	}
	add := call.Control.Users.Add
	if a.TakeOver {
		add = call.Control.Users.AddBack
	}
	user, err := add(call.Actor, a.Name, a.Admin, file)
	if err != nil {
		return err
	}
	if user.Keys == 0 {
		call.note("%s has no keys, and can log in only with a certificate, or after adding one in a browser", user.Name)
	}
	if user.Workspaces > 0 {
		call.note("%s takes over the workspaces of the earlier user with that name", user.Name)
	}
	call.warn(user.Warnings)
	return done(call, user, fmt.Sprintf("Added %s, who can log in with: ssh %s", user.Name, call.destination(user.Name+"+REPO")))
}

type userList struct{}

func (userList) Run(call *Call) error {
	users, err := call.Control.Users.List(call.Actor, control.Whole)
	if err != nil {
		return err
	}
	return list(call, users, []column[control.User]{
		{"NAME", func(u control.User) string { return u.Name }},
		{"ADMIN", func(u control.User) string { return yesNo(u.Admin) }},
		{"KEYS", func(u control.User) string { return strconv.Itoa(u.Keys) }},
		{"WORKSPACES", func(u control.User) string { return strconv.Itoa(u.Workspaces) }},
		{"CREATED", func(u control.User) string { return plain.Ago(u.Created) }},
	}, "no users")
}

type userRemove struct {
	Name string `arg:"" name:"NAME"`
	confirmation
}

func (r userRemove) Run(ctx context.Context, call *Call) error {
	if err := r.confirm(call, "remove the user "+r.Name+", end their sessions and delete their providers"); err != nil {
		return err
	}
	user, err := call.Control.Users.Remove(ctx, call.Actor, r.Name)
	if err != nil {
		return err
	}
	call.warn(user.Warnings)
	return done(call, user, "Removed "+user.Name+".")
}

type userTransfer struct {
	From string `arg:"" name:"FROM" help:"The removed owner as workspace list shows it, such as bob or bob@removed."`
	To   string `arg:"" name:"USER"`
	confirmation
}

func (t userTransfer) Run(ctx context.Context, call *Call) error {
	if err := t.confirm(call, "give "+t.To+" the workspaces and snapshots of "+t.From+", with all that is in their home folders"); err != nil {
		return err
	}
	transfer, err := call.Control.Users.Transfer(ctx, call.Actor, t.From, t.To)
	if err != nil {
		return err
	}
	call.warn(transfer.Warnings)
	return done(call, transfer, transfer.Summary())
}

type keyCommands struct {
	User string `placeholder:"NAME" help:"Act on another user's keys (for admins)."`

	Add    keyAdd    `cmd:"" help:"Add the public keys on stdin."`
	List   keyList   `cmd:"" help:"List keys."`
	Remove keyRemove `cmd:"" help:"Remove a key and end its sessions."`
}

type keyAdd struct{}

func (keyAdd) Run(call *Call, of *keyCommands) error {
	file, err := keysInput.read(call)
	if err != nil {
		return err
	}
	added, err := call.Control.Keys.Add(call.Actor, of.User, file)
	if err != nil {
		return err
	}
	call.warn(control.AddedKeyWarnings(added))
	var lines []string
	for _, key := range added {
		lines = append(lines, strings.TrimSpace("Added "+key.Fingerprint+" "+key.Comment))
	}
	if len(added) == 0 {
		lines = []string{"Those keys were already there."}
	}
	return done(call, added, strings.Join(lines, "\n"))
}

type keyList struct{}

func (keyList) Run(call *Call, of *keyCommands) error {
	found, err := call.Control.Keys.List(call.Actor, of.User)
	if err != nil {
		return err
	}
	for _, key := range found {
		if len(key.OtherUsers) > 0 && !call.json {
			call.note("%s is also a key of %s", key.Fingerprint, strings.Join(key.OtherUsers, ", "))
		}
	}
	return list(call, found, []column[control.Key]{
		{"FINGERPRINT", func(k control.Key) string { return k.Fingerprint }},
		{"TYPE", func(k control.Key) string { return k.Type }},
		{"CREATED", func(k control.Key) string { return plain.Ago(k.Created) }},
		{"LAST USED", func(k control.Key) string { return plain.Ago(k.LastUsed) }},
		{"COMMENT", func(k control.Key) string { return k.Comment }},
	}, "no keys; add one with `key add`")
}

type keyRemove struct {
	Fingerprint string `arg:"" name:"FINGERPRINT" help:"As key list shows it."`
	confirmation
}

func (r keyRemove) Run(call *Call, of *keyCommands) error {
	action := "remove that key and end its sessions"
	if of.User == "" && strings.TrimPrefix(r.Fingerprint, "SHA256:") == strings.TrimPrefix(call.Actor.Fingerprint, "SHA256:") {
		action = "remove the key that you are logged in with"
	}
	if err := r.confirm(call, action); err != nil {
		return err
	}
	key, err := call.Control.Keys.Remove(call.Actor, of.User, r.Fingerprint)
	if err != nil {
		return err
	}
	call.warn(control.RemovedKeyWarnings(key))
	return done(call, key, "Removed "+key.Fingerprint+".")
}
