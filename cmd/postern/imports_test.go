package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const (
	base       = "store/... keys "
	wire       = "sandbox/link sandbox/protocol/... "
	egress     = "sandbox/egress/... sandbox/repo sandbox/settings " + wire + base
	belowFaces = "sandbox sandbox/workspace/... sandbox/environment/... " + egress
	face       = "bastion/control bastion/accept bastion/drain "
)

// mayImport says which of our packages the code under each folder may import, apart from that folder itself and internal/.
// The longest folder that matches applies, and "..." stands for a folder with all below it.
var mayImport = map[string]string{
	"cmd/postern":            "cmd/internal/... bastion/... " + belowFaces,
	"cmd/postern/drivers.go": "sandbox/driver/... cmd/internal/... bastion/... " + belowFaces,
	"cmd/postern-supervisor": "cmd/internal/... sandbox/supervisor/... keys " + wire,
	"cmd/internal":           "",

	"bastion":         belowFaces,
	"bastion/control": "bastion/target " + belowFaces,
	"bastion/command": face,
	"bastion/menu":    face,
	"bastion/api":     face,
	"bastion/web":     face,

	"sandbox":                         "sandbox/protocol " + base,
	"sandbox/workspace":               belowFaces,
	"sandbox/workspace/workspacetest": "sandbox/driver/drivertest " + belowFaces,
	"sandbox/environment":             "sandbox " + egress,
	"sandbox/driver/kube":             "sandbox " + wire + base,
	"sandbox/driver/local":            "sandbox " + wire + base,
	"sandbox/driver/drivertest":       "sandbox " + wire + base,
	"sandbox/egress":                  egress,
	"sandbox/settings":                "sandbox/repo " + base,
	"sandbox/repo":                    base,
	"sandbox/supervisor":              "keys " + wire,
	"sandbox/link":                    "sandbox/protocol keys",
	"sandbox/protocol":                "keys",

	"store":    "",
	"keys":     "",
	"internal": "",
}

func allowed(file, imported string) bool {
	folder := file
	for _, found := mayImport[folder]; !found && folder != "."; _, found = mayImport[folder] {
		folder = path.Dir(folder)
	}
	own := folder + "/..."
	if folder == "sandbox" { // the contract imports none of its users, and a new folder beside it needs a rule
		own = ""
	}
	// No test helper is linked into a program.
	if strings.HasSuffix(imported, "test") && !strings.HasSuffix(path.Dir(file), "test") {
		return false
	}
	return slices.ContainsFunc(append(strings.Fields(mayImport[folder]), own, "internal/..."), func(pattern string) bool {
		tree, isTree := strings.CutSuffix(pattern, "/...")
		return imported == tree || isTree && strings.HasPrefix(imported, tree+"/")
	})
}

func TestImportsFollowTheLayout(t *testing.T) {
	const root, module = "../..", `"github.com/postern-ssh/postern/`
	for _, top := range []string{"cmd", "bastion", "sandbox", "store", "keys", "internal"} {
		err := fs.WalkDir(os.DirFS(root), top, func(file string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") {
				return err
			}
			parsed, err := parser.ParseFile(token.NewFileSet(), root+"/"+file, nil, parser.ImportsOnly)
			if err != nil {
				return err
			}
			for _, spec := range parsed.Imports {
				if imported, ours := strings.CutPrefix(strings.TrimSuffix(spec.Path.Value, `"`), module); ours && !allowed(file, imported) {
					t.Errorf("%s may not import %s; see the layout in docs/architecture.md", file, imported)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheLayoutForbids(t *testing.T) {
	for file, imports := range map[string]string{
		"cmd/postern/serve.go":           "sandbox/driver/kube sandbox/supervisor sandbox/driver/drivertest",
		"cmd/postern/drivers.go":         "sandbox/supervisor/jail sandbox/driver/drivertest",
		"bastion/relay/relay.go":         "sandbox/driver/local sandbox/supervisor/sshd",
		"bastion/control/workspace.go":   "bastion/menu sandbox/workspace/workspacetest",
		"bastion/menu/menu.go":           "store sandbox/workspace bastion/command",
		"sandbox/driver.go":              "sandbox/workspace sandbox/driver/kube",
		"sandbox/driver/kube/driver.go":  "sandbox/workspace sandbox/driver/local sandbox/supervisor/inpod",
		"sandbox/workspace/lifecycle.go": "sandbox/driver/local bastion/control",
		"sandbox/supervisor/sshd/tcp.go": "store sandbox sandbox/environment/devcontainer",
		"sandbox/protocol/protocol.go":   "sandbox/link",
		"internal/fault/fault.go":        "keys",
	} {
		for imported := range strings.FieldsSeq(imports) {
			if allowed(file, imported) {
				t.Errorf("%s is allowed to import %s", file, imported)
			}
		}
	}
}
