//go:build linux

package prepare

import (
	"fmt"
	"os"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// FindIDEFile returns nil if the checkout has none.
func FindIDEFile(checkout string) *protocol.DevcontainerFile {
	root, err := os.OpenRoot(checkout)
	if err != nil {
		return nil
	}
	defer root.Close()
	info, err := root.Stat(protocol.IDEPath)
	if os.IsNotExist(err) {
		return nil
	}
	file := &protocol.DevcontainerFile{Path: protocol.IDEPath}
	if err != nil || !info.Mode().IsRegular() || info.Size() > protocol.MaxIDESize {
		file.Problem = fmt.Sprintf("it is not a file of up to %d KiB within the checkout", protocol.MaxIDESize>>10)
	} else if file.Content, err = root.ReadFile(protocol.IDEPath); err != nil {
		file.Problem = err.Error()
	}
	return file
}
