package menu

import (
	"context"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/settings"
)

func (m *model) settingScopes() page {
	l := m.scopes("Settings", false)
	l.detailRows = len(settings.Keys) + len(settings.PersonalKeys)
	l.sections = []section[scope]{func(s scope) (d doc, err error) {
		all, err := m.Control.Settings.List(m.Actor, s.id)
		keys := 0
		for _, setting := range all {
			keys = max(keys, len(setting.Key))
		}
		for _, setting := range all {
			d = append(d, line{{fmt.Sprintf("%-*s  ", keys, setting.Key), label}, valueOf(setting), {" · " + setting.Source, faint}})
		}
		return d, err
	}}
	l.actions = []action[scope]{{key: "enter", does: "change", row: func(s scope) { m.push(m.settings(s)) }}}
	return l
}

func valueOf(s control.Setting) span {
	if s.Source == "default" {
		return text(s.Value)
	}
	return span{s.Value, accent}
}

func (m *model) settings(of scope) page {
	type setting = control.Setting
	return &list[setting]{
		m: m, name: of.name, id: func(s setting) string { return s.Key },
		load: func() ([]setting, error) { return m.Control.Settings.List(m.Actor, of.id) },
		columns: []column[setting]{
			{title: "KEY", cell: func(s setting) span { return span{s.Key, strong} }},
			{title: "VALUE", cell: valueOf},
			{title: "SOURCE", cell: func(s setting) span { return span{s.Source, faint} }},
		},
		caption: func(s setting) string { return s.Key }, detailRows: 4,
		sections: []section[setting]{facts(func(s setting) doc {
			who := "the workspace's owner, or an admin"
			if slices.ContainsFunc(settings.PersonalKeys, func(key settings.Key) bool { return key.Name == s.Key }) {
				who = "you, for all your workspaces"
			} else if s.AdminOnly || of.id == control.Global {
				who = "an admin"
			}
			return doc{fact("meaning", text(s.Help)), fact("takes", text(s.Type)), fact("set by", text(who))}
		})},
		actions: []action[setting]{
			{key: "enter", does: "set", row: func(s setting) { m.editSetting(of, s) }},
			{key: "d", does: "unset", offered: func(s setting) bool { return s.Source != "default" }, row: func(s setting) {
				m.confirm("Unset "+s.Key+"?", "It is "+s.Value+" now, for "+of.name+".", "unset", func(context.Context) (string, error) {
					return effective(m.Control.UnsetSetting(m.Actor, of.id, s.Key))
				})
			}},
		},
	}
}

func effective(s control.Setting, err error) (string, error) {
	return fmt.Sprintf("%s is %s (%s).", s.Key, s.Value, s.Source), err
}

func (m *model) editSetting(of scope, s control.Setting) {
	value := newEntry("", s.Value)
	m.ask(&form{
		title: s.Key + ", for " + of.name, verb: "set",
		fields: []*field{{name: "Value", editor: value, help: s.Help + " It takes " + s.Type + ".", check: func(value string) error {
			key, err := settings.Find(s.Key)
			if err == nil {
				_, err = key.Parse(value)
			}
			return err
		}}},
		submit: func() operation {
			value := value.value()
			return func(context.Context) (string, error) {
				return effective(m.Control.SetSetting(m.Actor, of.id, s.Key, value))
			}
		},
	})
}
