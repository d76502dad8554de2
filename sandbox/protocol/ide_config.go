package protocol

import (
	"encoding/json"
	"maps"
	"slices"
)

const (
	// IDEPath is where a checkout says how its IDE is to be set up.
	IDEPath = ".ambient/ide.json"
	// MaxIDESize is the largest such file.
	MaxIDESize = 64 << 10
)

// IDE is what Postern takes from that file. Its JSON is also a stored format.
type IDE struct {
	VSCode    VSCode          `json:"vscode,omitzero"`
	Tasks     json.RawMessage `json:"tasks,omitempty"`      // a whole tasks.json
	OpenFiles []string        `json:"open_files,omitempty"` // relative to the checkout, and within it
	Ports     []PortRule      `json:"ports,omitempty"`
	Notices   []string        `json:"notices,omitempty"` // as in Devcontainer
}

// PortRule labels a port. Public is only the repo's request, and shares nothing.
type PortRule struct {
	Port
	Public bool `json:"public,omitempty"`
}

// Over merges ide with the VS Code section of a devcontainer.json. Where both have a setting, ide wins.
func (ide IDE) Over(base VSCode) IDE {
	var settings, own map[string]json.RawMessage
	if json.Unmarshal(base.Settings, &settings) == nil && settings != nil {
		_ = json.Unmarshal(ide.VSCode.Settings, &own) // it may have none
		maps.Copy(settings, own)
		ide.VSCode.Settings, _ = json.Marshal(settings)
	}
	ide.VSCode.Extensions = slices.Compact(slices.Sorted(slices.Values(slices.Concat(base.Extensions, ide.VSCode.Extensions))))
	return ide
}
