package screen

import (
	"context"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
)

const keyHelp = "Paste the one line of a .pub file, such as ~/.ssh/id_ed25519.pub."

func checkKey(value string) error {
	if n, err := control.CountPublicKeys([]byte(value)); err != nil {
		return fault.New(fault.Invalid, "%v", err)
	} else if n == 0 {
		return fault.New(fault.Invalid, "there is no key here; paste the line of a .pub file")
	}
	return nil
}

type keysScreen struct {
	*widget.List[control.Key]
	keys  *control.Keys
	owner string
	me    Viewer
}

// NewKeys returns the screen of one user's public keys.
func NewKeys(c *control.Control, me Viewer, owner string) widget.Page {
	type key = control.Key
	s := &keysScreen{keys: c.Keys, owner: owner, me: me}
	s.List = &widget.List[key]{
		Name: owner + "'s keys", ID: func(k key) string { return k.Fingerprint },
		Load: func(context.Context) ([]key, error) { return s.keys.List(me.Actor, owner) },
		Columns: []widget.Column[key]{
			{Title: "COMMENT", Cell: func(k key) text.Span { return text.Strong.Span(k.Comment) }},
			{Title: "FINGERPRINT", Cell: func(k key) text.Span { return text.Plain(k.Fingerprint) }},
			{Title: "USED", Cell: func(k key) text.Span { return text.Ago(k.LastUsed) }, Optional: true},
			{Title: "ADDED", Cell: func(k key) text.Span { return text.Ago(k.Created) }, Optional: true},
		},
		Empty:   text.Doc{text.Strong.Linef("No keys, so logging in needs a certificate"), nil, text.Press("n", "to add a public key.")},
		Detail:  widget.Detail[key]{Title: func(k key) string { return k.Type }, Height: 4, Load: widget.Facts(s.describe)},
		Actions: []widget.Action[key]{{Key: "n", Help: "add", Page: s.add}, {Key: "d", Help: "remove", Row: s.remove}},
	}
	if owner == me.User {
		s.Name = "Your keys"
	}
	return s
}

func (s *keysScreen) inUse(k control.Key) bool {
	return k.User == s.me.User && k.Fingerprint == s.me.Fingerprint
}

func (s *keysScreen) describe(k control.Key) text.Doc {
	use := "not by this session"
	if s.inUse(k) {
		use = "by this session"
	}
	d := text.Doc{
		text.Fact("key", text.Plain(k.Fingerprint)), text.Fact("added", text.Timestamp(k.Created)),
		text.Fact("in use", text.Plain(use), text.Faint.Span(" · last login: "), text.Ago(k.LastUsed)),
	}
	if len(k.OtherUsers) > 0 {
		d = append(d, text.Fact("shared", text.Warn.Span("it is also a key of "+strings.Join(k.OtherUsers, ", "))))
	}
	return d
}

func (s *keysScreen) add() widget.Request {
	key := widget.NewInput("", "ssh-ed25519 AAAA…")
	var added []control.Key
	return &widget.Form{
		Title: "Add a key for " + s.owner, Verb: "add",
		Fields: []*widget.Field{{Name: "Public key", Editor: key, Check: checkKey, Help: keyHelp}},
		Submit: func() widget.Operation {
			file := []byte(key.Value())
			return func(context.Context) (_ string, err error) {
				added, err = s.keys.Add(s.me.Actor, s.owner, file)
				if len(added) == 0 {
					return "That key was already there.", err
				}
				return "Added " + added[0].Fingerprint + ".", err
			}
		},
		Done: func() widget.Request { return showWarnings("Added the key", control.AddedKeyWarnings(added)) },
	}
}

func (s *keysScreen) remove(k control.Key) widget.Request {
	question := widget.Confirm("Remove the key?", k.Fingerprint+" stops working, and its sessions end.", "remove", func(context.Context) (string, error) {
		removed, err := s.keys.Remove(s.me.Actor, s.owner, k.Fingerprint)
		return "Removed " + k.Fingerprint + "." + control.Warnings(control.RemovedKeyWarnings(removed)), err
	})
	if s.inUse(k) {
		question.Warn("You are logged in with this key")
	}
	return question
}
