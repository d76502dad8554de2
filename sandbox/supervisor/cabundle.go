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

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

const (
	bundlePath = protocol.RunDir + "/ca-bundle.pem"
	// maxCertificates bounds the bytes from one file or folder. The public roots have about 220 KiB.
	maxCertificates = 1536 << 10
)

// writeBundle keeps what the image trusts, since most of the variables that name the bundle replace the system's list.
// In a machine it is that list itself if it can be, so that what the user adds there counts at once.
func writeBundle(certificates truststore.Set, isMachine bool) error {
	if isMachine {
		if system := completeBundle("/", certificates, os.Getenv); system != "" {
			return publishFile(bundlePath, etc.File{Text: system, Mode: os.ModeSymlink})
		}
	}
	roots := imageRoots("/", os.Getenv)
	var missing strings.Builder
	for _, c := range certificates.MissingFromBundle([]byte(roots)) {
		missing.WriteString(c.PEM())
	}
	return publishFile(bundlePath, etc.File{Text: missing.String() + roots})
}

// completeBundle returns the system's bundle if it has the certificates, and the image names no others.
func completeBundle(root string, certificates truststore.Set, getenv func(string) string) string {
	for _, path := range etc.Bundles {
		bundle := readRegular(filepath.Join(root, path))
		if len(bundle) == 0 {
			continue
		}
		// Under a filesystem_policy, only these two folders can be read.
		target, _ := filepath.EvalSymlinks(filepath.Join(root, path))
		readable := strings.HasPrefix(target, filepath.Join(root, "etc/ssl")) || strings.HasPrefix(target, filepath.Join(root, "etc/pki"))
		if readable && cmp.Or(getenv("SSL_CERT_FILE"), path) == path && cmp.Or(getenv("NODE_EXTRA_CA_CERTS"), path) == path &&
			len(certificates.MissingFromBundle(bundle)) == 0 {
			return path
		}
		break
	}
	return ""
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
