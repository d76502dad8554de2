package screen

import (
	"context"
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// NewSettingScopes returns the screen that has a row for each scope, and its settings as the detail.
func NewSettingScopes(c *control.Control, me Viewer) widget.Page {
	list := directory{c.Workspaces, me}.scopeList("Settings", false)
	list.Detail.Height = len(control.SettingKeys())
	list.Detail.Load = func(_ context.Context, of scope) (d text.Doc, err error) {
		all, err := c.Settings.List(me.Actor, of.id)
		longest := 0
		for _, setting := range all {
			longest = max(longest, len(setting.Key))
		}
		for _, setting := range all {
			d = append(d, text.Line{text.Label.Span(fmt.Sprintf("%-*s  ", longest, setting.Key)), valueOf(setting), text.Faint.Span(" · " + setting.Source)})
		}
		return d, err
	}
	list.Actions = []widget.Action[scope]{{Key: "enter", Help: "change", Row: func(of scope) widget.Request { return newSettings(c, me, of) }}}
	return list
}

func valueOf(s control.Setting) text.Span {
	if s.Source == "default" {
		return text.Plain(s.Value)
	}
	return text.Accent.Span(s.Value)
}

// settingsScreen lists the settings of one scope.
type settingsScreen struct {
	*widget.List[control.Setting]
	settings *control.Settings
	of       scope
	me       Viewer
}

func newSettings(c *control.Control, me Viewer, of scope) widget.Page {
	type setting = control.Setting
	s := &settingsScreen{settings: c.Settings, of: of, me: me}
	key := func(s setting) string { return s.Key }
	s.List = &widget.List[setting]{
		Name: of.name, ID: key, Load: func(context.Context) ([]setting, error) { return s.settings.List(me.Actor, of.id) },
		Columns: []widget.Column[setting]{
			{Title: "KEY", Cell: func(s setting) text.Span { return text.Strong.Span(s.Key) }},
			{Title: "VALUE", Cell: valueOf},
			{Title: "SOURCE", Cell: func(s setting) text.Span { return text.Faint.Span(s.Source) }},
		},
		Detail: widget.Detail[setting]{Title: key, Height: 4, Load: widget.Facts(s.describe)},
		Actions: []widget.Action[setting]{
			{Key: "enter", Help: "set", Row: s.set},
			{Key: "d", Help: "unset", Row: s.unset, When: func(s setting) bool { return s.Source != "default" }},
		},
	}
	return s
}

func (s *settingsScreen) describe(setting control.Setting) text.Doc {
	who := "the workspace's owner, or an admin"
	if key, _ := control.FindSetting(setting.Key); key.Personal() {
		who = "you, for all your workspaces"
	} else if setting.AdminOnly || s.of.id == control.Global {
		who = "an admin"
	}
	return text.Doc{text.Fact("meaning", text.Plain(setting.Help)), text.Fact("takes", text.Plain(setting.Type)), text.Fact("set by", text.Plain(who))}
}

func settingSaved(s control.Setting, err error) (string, error) {
	return strings.TrimSpace(fmt.Sprintf("%s is %s (%s). %s", s.Key, s.Value, s.Source, s.Note)), err
}

func (s *settingsScreen) set(setting control.Setting) widget.Request {
	value := widget.NewInput("", setting.Value)
	return &widget.Form{
		Title: setting.Key + ", for " + s.of.name, Verb: "set", Edits: true,
		Ask: func() string {
			if !s.reachesEveryone(setting) {
				return ""
			}
			return setting.Key + " becomes " + value.Value() + " in every user's workspaces."
		},
		Fields: []*widget.Field{{Name: "Value", Editor: value, Help: setting.Help + " It takes " + setting.Type + ".", Check: func(value string) error {
			key, err := control.FindSetting(setting.Key)
			if err == nil {
				_, err = key.Parse(value)
			}
			return err
		}}},
		Submit: func() widget.Operation {
			value := value.Value()
			return func(context.Context) (string, error) {
				return settingSaved(s.settings.Set(s.me.Actor, s.of.id, setting.Key, value))
			}
		},
	}
}

func (s *settingsScreen) unset(setting control.Setting) widget.Request {
	question := widget.Confirm("Unset "+setting.Key+"?", "Its value for "+s.of.name+" is "+setting.Value+".", "unset", func(context.Context) (string, error) {
		return settingSaved(s.settings.Unset(s.me.Actor, s.of.id, setting.Key))
	})
	if s.reachesEveryone(setting) {
		question.Warn("This reaches every user's workspaces")
	}
	return question
}

// reachesEveryone is false for a personal key, and for a viewer whom control will refuse.
func (s *settingsScreen) reachesEveryone(setting control.Setting) bool {
	key, _ := control.FindSetting(setting.Key)
	return s.me.Admin && s.of.id == control.Global && !key.Personal()
}
