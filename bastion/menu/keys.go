package menu

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
)

const keyHelp = "Paste the one line of a .pub file, such as ~/.ssh/id_ed25519.pub."

func checkKey(line string) error {
	if parsed, err := keys.ParsePublic([]byte(line)); err != nil {
		return fault.New(fault.Invalid, "%v", err)
	} else if len(parsed) == 0 {
		return fault.New(fault.Invalid, "there is no key here; paste the line of a .pub file")
	}
	return nil
}

func (m *model) keys(user string) page {
	type key = control.Key
	inUse := func(k key) bool { return k.User == m.me.User && k.Fingerprint == m.me.Fingerprint }
	name := user + "'s keys"
	if user == m.me.User {
		name = "Your keys"
	}
	return &list[key]{
		m: m, name: name, id: func(k key) string { return k.Fingerprint },
		load: func() ([]key, error) { return m.Control.Keys.List(m.Actor, user) },
		columns: []column[key]{
			{title: "COMMENT", cell: func(k key) span { return span{k.Comment, strong} }},
			{title: "FINGERPRINT", cell: func(k key) span { return text(k.Fingerprint) }},
			{title: "ADDED", cell: func(k key) span { return ago(k.Created) }, optional: true},
		},
		empty:   doc{say(strong, "No keys, so only a certificate logs in"), nil, press("n", "to add a public key.")},
		caption: func(k key) string { return k.Type }, detailRows: 3,
		sections: []section[key]{facts(func(k key) doc {
			use := "not by this session"
			if inUse(k) {
				use = "by this session"
			}
			return doc{fact("key", text(k.Fingerprint)), fact("added", stamp(k.Created)), fact("in use", text(use))}
		})},
		actions: []action[key]{
			{key: "n", does: "add", page: func() { m.addKey(user) }},
			{key: "d", does: "remove", row: func(k key) {
				question := m.confirm("Remove the key?", k.Fingerprint+" stops working, and its sessions end.", "remove", func(context.Context) (string, error) {
					_, err := m.Control.RemoveKey(m.Actor, user, k.Fingerprint)
					return "Removed " + k.Fingerprint + ".", err
				})
				if inUse(k) {
					question.body = append(question.body, nil, say(warn, "! It is the very key that you are logged in with."))
				}
			}},
		},
	}
}

func (m *model) addKey(user string) {
	key := newEntry("", "ssh-ed25519 AAAA…")
	m.ask(&form{
		title: "Add a key for " + user, verb: "add",
		fields: []*field{{name: "Public key", editor: key, check: checkKey, help: keyHelp}},
		submit: func() operation {
			file := []byte(key.value())
			return func(context.Context) (string, error) {
				added, err := m.Control.AddKeys(m.Actor, user, file)
				if len(added) == 0 {
					return "That key was already there.", err
				}
				return "Added " + added[0].Fingerprint + ".", err
			}
		},
	})
}
