package store

import "github.com/postern-ssh/postern/internal/plain"

// Ref names the workspace in a command that a message suggests to its owner. It needs no quotes: where the name would, it is the id.
func (w Workspace) Ref() string {
	if name := w.Name(); plain.ShellWord(name) == name {
		return name
	}
	return w.ID
}
