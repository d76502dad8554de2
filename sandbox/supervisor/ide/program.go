//go:build linux

package ide

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const codeServer, openVSCode = "code-server", "openvscode-server"

var errNeedsBundle = errors.New("the bundle is not installed")

// A program is one of the two servers.
type program struct {
	Path string
	// Data is where that server keeps a user's state by default, so that one's own runs of it share it.
	Data   string
	Bundle string // the folder that it came in, if it is the operator's
}

func newProgram(home, path, bundle string) program {
	if filepath.Base(path) == codeServer {
		return program{path, filepath.Join(home, ".local/share/code-server"), bundle}
	}
	return program{path, filepath.Join(home, ".openvscode-server/data"), bundle}
}

// find prefers the image's own, which is made for its libraries.
func find(home, bundle string) (program, error) {
	for _, name := range []string{codeServer, openVSCode} {
		if path, err := exec.LookPath(name); err == nil {
			return newProgram(home, path, ""), nil
		}
	}
	if bundle == "" {
		return program{}, errors.New("neither code-server nor openvscode-server is on the workspace's PATH; use an image that has one, or ask the operator for --ide-bundle")
	}
	dir := filepath.Join(bundles(home), bundle)
	if _, err := os.Stat(dir); err != nil {
		return program{}, errNeedsBundle
	}
	// A release's archive has one folder around it all.
	for _, pattern := range []string{"bin/" + codeServer, "bin/" + openVSCode, "*/bin/" + codeServer, "*/bin/" + openVSCode} {
		if found, _ := fs.Glob(os.DirFS(dir), pattern); len(found) > 0 {
			path := filepath.Join(dir, found[0])
			return newProgram(home, path, filepath.Dir(filepath.Dir(path))), nil
		}
	}
	return program{}, errors.New("the gateway's --ide-bundle has neither bin/code-server nor bin/openvscode-server; ask the operator to set it to a release of either")
}

// serveArgs turn the server's own sign-in off, since only the gateway and the person's own processes reach its socket.
func (p program) serveArgs() []string {
	if filepath.Base(p.Path) == openVSCode {
		return []string{
			"--socket-path", protocol.IDESocket, "--without-connection-token", "--telemetry-level", "off",
			"--user-data-dir", p.Data, "--default-folder", protocol.CheckoutDir,
		}
	}
	// Its proxy would serve any port's pages at the IDE's origin.
	return []string{
		"--socket", protocol.IDESocket, "--socket-mode", "600", "--auth", "none", "--disable-proxy", "--disable-telemetry", "--disable-update-check",
		"--user-data-dir", p.Data, "--session-socket", protocol.IDEDir + "/session.sock", "--config", protocol.IDEDir + "/config.yaml", protocol.CheckoutDir,
	}
}

// configure writes the repo's settings as the machine's, so that the user's file and the checkout stay as they are.
func (p program) configure(setup protocol.IDESetup) {
	for _, text := range setup.Notices {
		notice("%s", text)
	}
	if err := writeUnlessEdited(filepath.Join(p.Data, "Machine/settings.json"), setup.VSCode.Settings); err != nil {
		notice("the repo's settings are not applied: %v", err)
	}
	if filepath.Base(p.Path) == openVSCode && setup.Tasks != nil {
		notice("the repo's tasks are not applied: OpenVSCode Server keeps a user's tasks in the browser; put them in .vscode/tasks.json")
	} else if err := writeUnlessEdited(filepath.Join(p.Data, "User/tasks.json"), setup.Tasks); err != nil {
		notice("the repo's tasks are not applied: %v", err)
	}
}

// writeUnlessEdited writes or removes a file only if it is absent or unchanged since the last call, which a copy beside it shows.
func writeUnlessEdited(path string, content json.RawMessage) error {
	current, err := os.ReadFile(path)
	written, _ := os.ReadFile(path + ".postern")
	switch ours := errors.Is(err, fs.ErrNotExist) || err == nil && bytes.Equal(current, written); {
	case !ours && content != nil:
		return fmt.Errorf("you have your own file at %s; remove it to use the repo's", path)
	case !ours:
		return nil
	case content == nil:
		return errors.Join(os.RemoveAll(path), os.RemoveAll(path+".postern"))
	}
	var text bytes.Buffer
	if err := errors.Join(json.Indent(&text, content, "", "  "), os.MkdirAll(filepath.Dir(path), 0o755)); err != nil {
		return err
	}
	return errors.Join(replace(path, text.Bytes()), replace(path+".postern", text.Bytes()))
}

func replace(path string, content []byte) error {
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// notice adds a line to the status.
func notice(format string, args ...any) {
	if file, err := os.OpenFile(noticesPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err == nil {
		_, _ = fmt.Fprintf(file, format+"\n", args...)
		_ = file.Close()
	}
}
