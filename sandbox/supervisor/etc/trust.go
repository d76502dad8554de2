//go:build linux

package etc

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

// Bundles are where distributions keep their roots in one file.
var Bundles = []string{
	"/etc/ssl/certs/ca-certificates.crt",                // Debian, Ubuntu, Alpine, Arch, Gentoo
	"/etc/pki/tls/certs/ca-bundle.crt",                  // RHEL, Fedora before 44
	"/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Fedora
	"/etc/ssl/ca-bundle.pem",                            // openSUSE
	"/var/lib/ca-certificates/ca-bundle.pem",            // what that links to
	"/etc/ca-certificates/extracted/tls-ca-bundle.pem",  // what Arch's links to
	"/etc/ssl/certs/ca-bundle.crt",                      // Nix
	"/etc/pki/tls/cacert.pem",                           // OpenELEC
	"/etc/ssl/cert.pem",                                 // Alpine
}

// CertificateFolders have a file for each root.
var CertificateFolders = []string{"/etc/ssl/certs", "/etc/pki/tls/certs"}

var (
	// Fedora's, Arch's and openSUSE's tools make the other stores from these folders, and GnuTLS and NSS read them directly.
	p11Anchors = []string{"/etc/pki/ca-trust/source/anchors", "/etc/ca-certificates/trust-source/anchors", "/etc/pki/trust/anchors"}
	// chromiumPolicies are those of Chromium, Chrome and Chrome for Testing.
	chromiumPolicies = []string{"/etc/chromium/policies/managed", "/etc/opt/chrome/policies/managed", "/etc/opt/chrome_for_testing/policies/managed"}
	// jdkParents have a JDK in each folder, if any.
	jdkParents = []string{"/usr/lib/jvm", "/usr/lib64/jvm", "/usr/java", "/opt", "/opt/java", "/usr/local/sdkman/candidates/java"}
)

const (
	// debianAnchors is read by update-ca-certificates, on Alpine too.
	debianAnchors = "/usr/local/share/ca-certificates"
	maxJavaStores = 16
	// maxTrustBytes bounds the stores' copies, which take memory.
	maxTrustBytes = 6 << 20
)

// Trust finds the changes with which a tree's programs trust some certificates.
type Trust struct {
	Tree         Image
	Certificates truststore.Set
	// Env has JAVA_HOME and PATH, which may lead to further JDKs.
	Env []string
	// Root is set if the tree's user can make its stores anew, and so needs the files from which that is done.
	Root bool
	// Used is set if the tree may have what was added for another gateway.
	Used bool
}

// TrustFor is for a sandbox that is being built.
func TrustFor(config jailproto.Config, tree Image) Trust {
	env := []string{"PATH=" + config.Path}
	if config.Image != nil {
		env = append(env, config.Image.Env...)
	}
	return Trust{Tree: tree, Certificates: truststore.Parse(config.Certificates), Env: env, Root: config.Machine != nil}
}

// Files returns what is not yet as it should be. No path leads through a link, and each file comes after its folders.
func (t Trust) Files() (files []File) {
	if len(t.Certificates) == 0 {
		return nil
	}
	size := 0
	for _, file := range slices.Concat(t.bundles(), t.JavaFiles(t.JavaStores()), t.singles(), t.policies()) {
		if size += len(file.Text); size <= maxTrustBytes {
			files = append(files, file)
		}
	}
	return t.Tree.withFolders(files)
}

func (t Trust) bundles() []File {
	return t.Tree.edit(t.Tree.existing(Bundles), t.inBundle, func(bundle []byte) []byte {
		added := t.Certificates.AddToBundle(bundle)
		if t.Used { // an image is spared the time
			return t.Certificates.WithoutOtherGates(added)
		}
		return added
	})
}

// JavaStores returns the cacerts of the system's JDKs, with that of the default one first.
func (t Trust) JavaStores() []string {
	var homes []string
	for _, entry := range t.Env {
		if home, ok := strings.CutPrefix(entry, "JAVA_HOME="); ok {
			homes = slices.Insert(homes, 0, home)
		} else if search, ok := strings.CutPrefix(entry, "PATH="); ok {
			folders := filepath.SplitList(search)
			for _, folder := range folders[:min(len(folders), maxListed)] {
				if java, _ := t.Tree.resolve(folder + "/java"); java != "" {
					homes = append(homes, filepath.Dir(filepath.Dir(java)))
				}
			}
		}
	}
	return t.storesOf(append(homes, t.Tree.list(jdkParents)...), "/etc/ssl/certs/java/cacerts", "/etc/pki/ca-trust/extracted/java/cacerts")
}

func (t Trust) storesOf(homes []string, others ...string) []string {
	var paths []string
	for _, home := range homes {
		paths = append(paths, home+"/lib/security/cacerts", home+"/jre/lib/security/cacerts")
	}
	stores := t.Tree.existing(append(paths, others...))
	return stores[:min(len(stores), maxJavaStores)]
}

// JavaFiles returns those of the stores that need a change, changed.
func (t Trust) JavaFiles(stores []string) []File {
	return t.Tree.edit(stores, func(data []byte) bool { return len(t.Certificates.MissingFromJava(data)) == 0 }, t.Certificates.AddToJava)
}

// singles are the files with one certificate each: an anchor, and the links by which OpenSSL finds it.
func (t Trust) singles() (files []File) {
	folders, anchors := t.Tree.existing(CertificateFolders), t.Tree.existing(p11Anchors)
	if len(anchors) == 0 && t.Root {
		anchors = []string{t.Tree.place(debianAnchors)}
	}
	for _, c := range t.Certificates {
		single, name := File{Text: c.PEM()}, c.Name()+".pem"
		if len(anchors) > 0 {
			anchor := File{Path: filepath.Join(anchors[0], c.Name()+".crt"), Text: c.PEM()}
			if text, _ := t.Tree.read(anchor.Path); text != anchor.Text {
				files = append(files, anchor)
			}
			// Debian fills a new JDK's store from such links.
			single = File{Text: anchor.Path, Mode: fs.ModeSymlink}
		}
		for _, folder := range folders {
			link := t.freeLink(folder, c, files)
			if link == "" {
				continue
			}
			// These may be there, and lead to an anchor that is missing.
			if single.Path = filepath.Join(folder, name); !t.Tree.has(single) {
				files = append(files, single)
			}
			if hashed := (File{Path: link, Text: name, Mode: fs.ModeSymlink}); !t.Tree.has(hashed) {
				files = append(files, hashed)
			}
		}
	}
	return files
}

// freeLink returns the name at which OpenSSL's search for c ends, or nothing if it finds c.
func (t Trust) freeLink(folder string, c truststore.Certificate, planned []File) string {
	hash := c.SubjectHash()
	for n := range maxListed {
		link := fmt.Sprintf("%s/%s.%d", folder, hash, n)
		if text, err := t.Tree.read(link); strings.Contains(text, c.PEM()) {
			break
		} else if err != nil && !slices.ContainsFunc(planned, func(f File) bool { return f.Path == link }) {
			return link
		}
	}
	return ""
}

func (t Trust) policies() (files []File) {
	for _, folder := range chromiumPolicies {
		policy := File{Path: filepath.Join(folder, "postern-gate.json"), Text: t.Certificates.ChromiumPolicy()}
		if !t.Tree.has(policy) {
			policy.Path = filepath.Join(t.Tree.place(folder), filepath.Base(policy.Path))
			files = append(files, policy)
		}
	}
	return files
}

// stale returns the files that were made for certificates which are no longer to be trusted.
func (t Trust) stale() (paths []string) {
	for _, path := range t.Tree.list(append([]string{debianAnchors}, p11Anchors...)) {
		name := strings.TrimSuffix(filepath.Base(path), ".crt")
		if strings.HasPrefix(name, truststore.Prefix) && !slices.ContainsFunc(t.Certificates, func(c truststore.Certificate) bool { return c.Name() == name }) {
			paths = append(paths, path)
		}
	}
	return paths
}

// Update makes the changes in the tree itself.
func (t Trust) Update() (err error) {
	for _, path := range t.stale() {
		err = errors.Join(err, t.Tree.remove(path))
	}
	for _, file := range t.Files() {
		err = errors.Join(err, t.Tree.Put(file))
	}
	return err
}
