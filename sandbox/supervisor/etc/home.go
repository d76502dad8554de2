//go:build linux

package etc

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

// JavaStoresIn returns the cacerts of the JDKs that version managers, Gradle and IDEs have put in a home.
func (t Trust) JavaStoresIn(home string) []string {
	parents := strings.Fields(".sdkman/candidates/java .gradle/jdks .jdks .asdf/installs/java .local/share/mise/installs/java")
	for i := range parents {
		parents[i] = filepath.Join(home, parents[i])
	}
	return slices.DeleteFunc(t.storesOf(t.Tree.list(parents)), func(path string) bool { return !strings.HasPrefix(path, home+"/") })
}

// AddNSSModule has Chromium's database in a home refer to the one in folder. The user's own certificates stay as they are.
func (t Trust) AddNSSModule(home, folder string) error {
	// Chromium prefers the first if it exists, and its older versions know no other.
	path := append(t.Tree.existing([]string{home + "/.pki/nssdb", home + "/.local/share/pki/nssdb"}), t.Tree.place(home+"/.pki/nssdb"))[0] + "/pkcs11.txt"
	// The supervisor can read and write what a filesystem_policy keeps from the user.
	if t.Tree.place(path) != path || !strings.HasPrefix(path, home+"/") {
		return fmt.Errorf("%s is a link, or is not in the home folder", path)
	}
	modules, err := t.Tree.read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w", path, err)
	} else if strings.Contains(modules, "sql:"+folder) {
		return nil
	}
	modules = strings.TrimLeft(strings.TrimSpace(modules)+"\n\n"+truststore.NSSModule(folder), "\n")
	for _, file := range t.Tree.withFolders([]File{{Path: path, Text: modules, Mode: 0o600}}) {
		if err := t.Tree.Put(file); err != nil {
			return err
		}
	}
	return nil
}
