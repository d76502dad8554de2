//go:build linux

package supervisor

import (
	"cmp"
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/crypto/x509roots/fallback/bundle"

	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

// maxCertificates bounds the bytes from one file or folder. The public roots have about 220 KiB.
const maxCertificates = 1536 << 10

// writeBundle keeps what the image trusts, since most of the variables that name the bundle replace the system's list.
// It is that list itself if it can be, so that what a machine's user adds there counts at once.
func writeBundle(trust etc.Trust) error {
	system := trust.CompleteBundle()
	if system != "" && cmp.Or(os.Getenv("SSL_CERT_FILE"), system) == system && cmp.Or(os.Getenv("NODE_EXTRA_CA_CERTS"), system) == system {
		return publishFile(etc.BundlePath, etc.File{Text: system, Mode: os.ModeSymlink})
	}
	roots := imageRoots("/", os.Getenv)
	var missing strings.Builder
	for _, c := range trust.Certificates.MissingFromBundle([]byte(roots)) {
		missing.WriteString(c.PEM())
	}
	return publishFile(etc.BundlePath, etc.File{Text: missing.String() + roots})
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
	for _, path := range slices.Concat([]string{getenv("SSL_CERT_FILE")}, etc.Bundles, etc.CertificateFolders, filepath.SplitList(getenv("SSL_CERT_DIR"))) {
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
		// The gate's alone must not pass for the image's roots.
		file := filepath.Join(path, entry.Name())
		if target, _ := os.Readlink(file); !strings.Contains(entry.Name()+target, truststore.Prefix) {
			files = append(files, file)
		}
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
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	text := make([]byte, min(info.Size(), 4*maxCertificates)) // some bundles describe each certificate at length
	n, _ := io.ReadFull(file, text)
	return text[:n]
}
