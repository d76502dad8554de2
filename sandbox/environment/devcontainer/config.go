// Package devcontainer reads a repo's devcontainer.json. The file is untrusted:
// reading it touches no file, no network and no environment of the gateway.
package devcontainer

// Variables are the values of the specification's ${…} variables.
type Variables struct {
	Checkout string // ${containerWorkspaceFolder} and ${localWorkspaceFolder}
	Basename string // ${localWorkspaceFolderBasename}: the repo's name
	ID       string // ${devcontainerId}
}
