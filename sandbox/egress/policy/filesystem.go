package policy

import (
	"encoding/json"
	"path"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// maxPaths bounds the paths as JSON. They reach each new process in one argument, which Linux limits to 128 KiB.
	maxPaths = 100 << 10
	// homeSize is room for what ~ stands for.
	homeSize = 80
	// openShellHome is OpenShell's home and working folder.
	openShellHome = "/sandbox"
)

// listedPath keeps a path's node for messages.
type listedPath struct {
	text string
	at   *yaml.Node
}

func (r *parser) filesystem(n *yaml.Node) *Filesystem {
	var readOnly, readWrite []listedPath
	r.object(n, "filesystem_policy", fields{
		"read_only":  func(n *yaml.Node) { readOnly = r.paths(n) },
		"read_write": func(n *yaml.Node) { readWrite = append(readWrite, r.paths(n)...) },
		"include_workdir": func(n *yaml.Node) {
			if r.boolean(n, "include_workdir") {
				readWrite = append(readWrite, listedPath{protocol.CheckoutDir, n})
			}
		},
	})
	if len(readOnly)+len(readWrite) == 0 {
		r.fail(n, "filesystem_policy lists no path, so no program could start; list at least /usr and /workspace")
	}
	f := &Filesystem{ReadOnly: texts(readOnly), ReadWrite: texts(readWrite)}
	if r.stored || r.err != nil {
		return f
	}
	if encoded, _ := json.Marshal(f); len(encoded)+homeSize*strings.Count(string(encoded), `"~`) > maxPaths {
		r.fail(n, "the paths of filesystem_policy take more than %d KiB, so no program could start; list their folders instead", maxPaths>>10)
		return f
	}
	r.checkNesting(readOnly, readWrite)
	return f
}

// paths leaves out a path that is listed again, so that aliases cannot make the list long.
func (r *parser) paths(n *yaml.Node) (paths []listedPath) {
	if isEmpty(n) {
		return nil
	}
	seen := map[string]bool{}
	for _, p := range list(&r.reader, n, "paths", func(n *yaml.Node) listedPath { return listedPath{r.text(n, "a path"), n} }) {
		if r.err != nil || seen[p.text] {
			continue
		}
		if !strings.HasPrefix(p.text, "/") && !strings.HasPrefix(p.text+"/", "~/") || len(p.text) > maxPattern || strings.ContainsAny(p.text, "*\x00") {
			r.fail(p.at, "%.80q is not a path; give an absolute path or a path under ~, without wildcards", p.text)
		} else if isOpenShellHome(p.text) {
			r.warn(p.at, "%.80q has no effect unless the image has that folder; the checkout is %s, and the home is ~", p.text, protocol.CheckoutDir)
		}
		paths, seen[p.text] = append(paths, p), true
	}
	return paths
}

func isOpenShellHome(text string) bool { return strings.HasPrefix(text+"/", openShellHome+"/") }

func texts(paths []listedPath) (all []string) {
	for _, p := range paths {
		all = append(all, p.text)
	}
	return all
}

// checkNesting names a read-only path that is writable all the same: Landlock only adds rights.
func (r *parser) checkNesting(readOnly, readWrite []listedPath) {
	writable := map[string]bool{}
	for _, p := range readWrite {
		writable[path.Clean(p.text)] = true
	}
	for _, p := range readOnly {
		for folder := path.Clean(p.text); folder != "." && folder != "/" && !isOpenShellHome(folder); folder = path.Dir(folder) {
			if writable[folder] || writable["/"] {
				r.warn(p.at, "read_only has no effect on %.80q: it stays writable, since read_write or include_workdir covers it; make only the paths beside it writable", p.text)
			}
		}
	}
}
