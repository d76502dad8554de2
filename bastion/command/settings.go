package command

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type settingsCommands struct {
	Workspace string `xor:"scope" placeholder:"W" help:"The settings of one workspace."`
	Global    bool   `xor:"scope" help:"The settings that override every workspace's (for admins)."`

	List  settingsList  `cmd:"" help:"List the keys with their values."`
	Set   settingsSet   `cmd:"" help:"Set a key."`
	Unset settingsUnset `cmd:"" help:"Unset a key."`
}

func (s *settingsCommands) scope(name string) (string, error) {
	switch key, err := control.FindSetting(name); {
	case err != nil:
		return "", err
	case !key.Personal():
		return scopeOf(s.Workspace, s.Global, "--workspace W")
	case s.Global:
		return "", fault.New(fault.Invalid, "%s is a personal setting; set it without --global", key.Name)
	}
	return s.Workspace, nil
}

type settingsList struct{}

func (settingsList) Run(call *Call, of *settingsCommands) error {
	all, err := call.Control.Settings.List(call.Actor, of.Workspace)
	if err != nil {
		return err
	}
	return list(call, all, []column[control.Setting]{
		{"KEY", func(s control.Setting) string { return s.Key }},
		{"VALUE", func(s control.Setting) string { return s.Value }},
		{"SOURCE", func(s control.Setting) string { return s.Source }},
		{"TAKES", func(s control.Setting) string { return s.Type }},
		{"MEANING", func(s control.Setting) string { return s.Help }},
	}, "no settings")
}

func printSetting(call *Call, of *settingsCommands, s control.Setting, err error) error {
	switch {
	case err != nil:
		return err
	case s.Source == "global" && !of.Global:
		call.note("warning: a global value overrides the workspace's")
	case s.Note != "":
		call.note("%s", s.Note)
	}
	return done(call, s, fmt.Sprintf("%s is %s (%s).", s.Key, cmp.Or(s.Value, "unset"), s.Source))
}

type settingsSet struct {
	Key   string   `arg:"" name:"KEY"`
	Value []string `arg:"" name:"VALUE"` // several, since ssh has taken the quotes off a name
}

func (s settingsSet) Run(call *Call, of *settingsCommands) error {
	workspace, err := of.scope(s.Key)
	if err != nil {
		return err
	}
	setting, err := call.Control.Settings.Set(call.Actor, workspace, s.Key, strings.Join(s.Value, " "))
	return printSetting(call, of, setting, err)
}

type settingsUnset struct {
	Key string `arg:"" name:"KEY"`
	question
}

func (u settingsUnset) Run(call *Call, of *settingsCommands) error {
	workspace, err := of.scope(u.Key)
	if err == nil && of.Global {
		err = u.ask(call, "unset "+u.Key+" for every user's workspaces")
	}
	if err != nil {
		return err
	}
	unchanged := call.lacksSetting(workspace, u.Key)
	setting, err := call.Control.Settings.Unset(call.Actor, workspace, u.Key)
	if err == nil && unchanged {
		return done(call, setting, setting.Key+" was not set there, so nothing was changed.")
	}
	return printSetting(call, of, setting, err)
}
