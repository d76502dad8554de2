//go:build linux

package prepare

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/checkout"
)

// These match a name as people mistype it, once it has only its letters and digits, in lower case.
var (
	devcontainerFolder = regexp.MustCompile(`^devcontainers?$`)
	devcontainerName   = regexp.MustCompile(`^devcontainers?(json[c5]?(json|txt)?|ya?ml)$`)
	ideFolder          = regexp.MustCompile(`^ambient$`)
	ideName            = regexp.MustCompile(`^ide(json[c5]?(json|txt)?|ya?ml)$`)
	punctuation        = regexp.MustCompile(`[^a-z0-9]`)
)

// FindDevcontainer reads the devcontainer.json of the checkout in dir.
func FindDevcontainer(dir string) protocol.DevcontainerFile {
	paths := []string{".devcontainer/devcontainer.json", ".devcontainer.json"} // the first that exists is used
	// The specification also allows several, each in a folder of its own.
	nested, _ := fs.Glob(os.DirFS(dir), ".devcontainer/*/devcontainer.json")
	if len(nested) == 1 {
		paths = append(paths, nested...)
	}
	for _, name := range paths {
		if file := read(dir, name, protocol.MaxDevcontainerSize); file != nil {
			return *file
		}
	}
	if len(nested) > 1 {
		return protocol.DevcontainerFile{Path: ".devcontainer", Problem: "it has several configurations; link the one you want as .devcontainer/devcontainer.json"}
	}
	folders := matching(dir, devcontainerFolder, ".")
	folders = slices.Concat(folders, matching(dir, regexp.MustCompile(``), folders...), []string{"."})
	if near := matching(dir, devcontainerName, folders...); len(near) > 0 {
		return protocol.DevcontainerFile{Misnamed: near[0]}
	}
	return protocol.DevcontainerFile{}
}

// FindIDEFile returns nil if the checkout in dir has none, and nothing that was meant to be it.
func FindIDEFile(dir string) *protocol.DevcontainerFile {
	if file := read(dir, protocol.IDEPath, protocol.MaxIDESize); file != nil {
		return file
	} else if near := matching(dir, ideName, matching(dir, ideFolder, ".")...); len(near) > 0 {
		return &protocol.DevcontainerFile{Path: protocol.IDEPath, Problem: fmt.Sprintf("the file is called %s, and needs exactly that name", near[0])}
	}
	return nil
}

// read returns nil if the checkout has nothing of that name. A link may not leave it, since a problem can quote the file.
func read(dir, name string, limit int64) *protocol.DevcontainerFile {
	if _, err := os.Lstat(filepath.Join(dir, name)); err != nil {
		return nil
	}
	file := &protocol.DevcontainerFile{Path: name}
	// ReadFile would refuse an absolute link even to a file within the checkout.
	if target, err := filepath.EvalSymlinks(filepath.Join(dir, name)); err == nil && strings.HasPrefix(target, dir+"/") {
		name = strings.TrimPrefix(target, dir+"/")
	}
	var err error
	if file.Content, err = checkout.ReadFile(dir, name, limit); err != nil {
		file.Problem = fmt.Sprintf("it is not a readable file of up to %d KiB within the checkout", limit>>10)
	}
	return file
}

// matching lists the entries of those folders of the checkout in dir whose names match.
func matching(dir string, pattern *regexp.Regexp, folders ...string) (found []string) {
	for _, folder := range folders {
		entries, _ := os.ReadDir(filepath.Join(dir, folder))
		for _, entry := range entries {
			if pattern.MatchString(punctuation.ReplaceAllString(strings.ToLower(entry.Name()), "")) {
				found = append(found, path.Join(folder, entry.Name()))
			}
		}
	}
	return found
}
