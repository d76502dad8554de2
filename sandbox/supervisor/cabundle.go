//go:build linux

package supervisor

import (
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/crypto/x509roots/fallback/bundle"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	bundlePath = protocol.RunDir + "/ca-bundle.pem"
	// maxCertificates bounds the bytes from one file or folder. The public roots have about 220 KiB.
	maxCertificates = 1536 << 10
)

// systemRoots are where distributions keep their roots: bundles, then folders with a file for each.
var systemRoots = []string{
	"/etc/ssl/certs/ca-certificates.crt",                // Debian, Ubuntu, Alpine, Arch, Gentoo
	"/etc/pki/tls/certs/ca-bundle.crt",                  // RHEL, Fedora before 44
	"/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Fedora
	"/etc/ssl/ca-bundle.pem",                            // openSUSE
	"/var/lib/ca-certificates/ca-bundle.pem",            // what that links to
	"/etc/ca-certificates/extracted/tls-ca-bundle.pem",  // what Arch's links to
	"/etc/ssl/certs/ca-bundle.crt",                      // Nix
	"/etc/pki/tls/cacert.pem",                           // OpenELEC
	"/etc/ssl/cert.pem",                                 // Alpine
	"/etc/ssl/certs", "/etc/pki/tls/certs",
}

// writeBundle keeps what the image trusts, since most of those variables replace the system's list.
func writeBundle(certificates string) error {
	return replaceFile(bundlePath, certificates+"\n"+imageRoots("/", os.Getenv))
}

// imageRoots gives an image without roots Mozilla's. Tools such as pip bring those themselves, and the variables hide them.
func imageRoots(root string, getenv func(string) string) string {
	read := func(path string) string {
		if path == "" {
			return ""
		}
		return readCertificates(filepath.Join(root, path))
	}
	extra := read(getenv("NODE_EXTRA_CA_CERTS"))
	for _, path := range slices.Concat([]string{getenv("SSL_CERT_FILE")}, systemRoots, filepath.SplitList(getenv("SSL_CERT_DIR"))) {
		if roots := read(path); roots != "" {
			return extra + roots
		}
	}
	var public strings.Builder
	for ca := range bundle.Roots() {
		if ca.Constraint == nil { // PEM cannot say "only until this date"
			_ = pem.Encode(&public, &pem.Block{Type: "CERTIFICATE", Bytes: ca.Certificate})
		}
	}
	return extra + public.String()
}

// readCertificates returns each certificate of a file, or of a folder's files, once. It leaves out all else, such as keys.
func readCertificates(path string) string {
	files := []string{path}
	entries, _ := os.ReadDir(path + "/.") // which opens no pipe
	for _, entry := range entries {
		files = append(files, filepath.Join(path, entry.Name()))
	}
	var all strings.Builder
	seen := map[string]bool{}
	for _, file := range files {
		for block, rest := pem.Decode(readRegular(file)); block != nil && all.Len() < maxCertificates; block, rest = pem.Decode(rest) {
			if (block.Type == "CERTIFICATE" || block.Type == "TRUSTED CERTIFICATE") && !seen[string(block.Bytes)] {
				seen[string(block.Bytes)] = true
				_ = pem.Encode(&all, block)
			}
		}
	}
	return all.String()
}

// readRegular returns nothing for a pipe or a device, which might never end.
func readRegular(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, 4*maxCertificates)) // some bundles describe each certificate at length
	return text
}
