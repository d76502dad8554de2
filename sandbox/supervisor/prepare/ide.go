//go:build linux

package prepare

import (
	"fmt"
	"os"

	"github.com/postern-ssh/postern/sandbox/environment/devcontainer"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// FindIDEFile returns nil if the checkout has none.
func FindIDEFile(checkout string) *protocol.DevcontainerFile {
	root, err := os.OpenRoot(checkout)
	if err != nil {
		return nil
	}
	defer root.Close()
	info, err := root.Stat(devcontainer.IDEPath)
	if os.IsNotExist(err) {
		return nil
	}
	file := &protocol.DevcontainerFile{Path: devcontainer.IDEPath}
	if err != nil || !info.Mode().IsRegular() || info.Size() > devcontainer.MaxIDESize {
		file.Problem = fmt.Sprintf("it is not a file of up to %d KiB within the checkout", devcontainer.MaxIDESize>>10)
	} else if file.Content, err = root.ReadFile(devcontainer.IDEPath); err != nil {
		file.Problem = err.Error()
	}
	return file
}
