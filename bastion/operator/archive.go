package operator

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"regexp"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// A backup is a tar file that is written and read in one pass. Since tar wants a member's
// size first, a long one continues in pieces. A member that comes again replaces the earlier one.
const (
	// Format 2 added the layers. A backup without one says 1, so that every release can restore it.
	archiveFormat, formatWithoutLayers = 2, 1
	pieceSize                          = 8 << 20

	labelMember    = "postern-backup.json" // the first
	hostMember     = "keys/" + keys.HostFile
	masterMember   = "keys/" + keys.MasterFile
	recordsMember  = "records.jsonl.zst"
	contentsMember = "contents.json"
	sumMember      = "SHA256" // the last: of the name, size and bytes of every piece before it
	packedSuffix   = ".tar.zst"
)

var memberPattern = regexp.MustCompile(`^(keys/(host|master)_key|records\.jsonl\.zst|contents\.json|` +
	`(snapshots/[a-z0-9]{1,64}/[a-z]{1,32}|volumes/[0-9a-f]{12}/(workspace|(agent/)?(home|layer/upper)))\.tar\.zst)$`)

// Label describes a backup.
type Label struct {
	Format      int       `json:"format"`
	StoreFormat int       `json:"store_format"`
	Version     string    `json:"version"`
	Gateway     string    `json:"gateway"`
	Created     time.Time `json:"created"`
}

func pieceName(member string, n int) string {
	if n == 0 {
		return member
	}
	return fmt.Sprintf("%s.%06d", member, n)
}

func sumHeader(sum hash.Hash, h *tar.Header) { _, _ = fmt.Fprintf(sum, "%s\x00%d\x00", h.Name, h.Size) }

type archiveWriter struct {
	tar     *tar.Writer
	sum     hash.Hash
	created time.Time
	err     error // the output's first, after which nothing is written

	member string
	pieces int
	piece  bytes.Buffer
}

func newArchive(out io.Writer, label Label) *archiveWriter {
	w := &archiveWriter{tar: tar.NewWriter(out), sum: sha256.New(), created: label.Created}
	_ = w.add(labelMember, func(out io.Writer) error { return json.NewEncoder(out).Encode(label) })
	return w
}

// add returns fill's error. What fill wrote before that stays in the archive.
func (w *archiveWriter) add(member string, fill func(io.Writer) error) error {
	w.member, w.pieces = member, 0
	err := fill(w)
	if w.pieces == 0 || w.piece.Len() > 0 {
		w.flush()
	}
	return err
}

func (w *archiveWriter) addBytes(member string, data []byte) {
	_ = w.add(member, func(out io.Writer) error { _, err := out.Write(data); return err }) // kept in w.err
}

func (w *archiveWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0 && w.err == nil; {
		n := min(len(rest), pieceSize-w.piece.Len())
		w.piece.Write(rest[:n])
		if rest = rest[n:]; w.piece.Len() == pieceSize {
			w.flush()
		}
	}
	return len(p), w.err
}

func (w *archiveWriter) flush() {
	header := &tar.Header{Name: pieceName(w.member, w.pieces), Size: int64(w.piece.Len()), Mode: 0o600, ModTime: w.created}
	sumHeader(w.sum, header)
	w.sum.Write(w.piece.Bytes())
	if w.err == nil {
		w.err = w.tar.WriteHeader(header)
	}
	if w.err == nil {
		_, w.err = w.tar.Write(w.piece.Bytes())
	}
	w.pieces++
	w.piece.Reset()
}

func (w *archiveWriter) close() error {
	if w.addBytes(sumMember, fmt.Appendf(nil, "%x\n", w.sum.Sum(nil))); w.err != nil {
		return w.err
	}
	return w.tar.Close()
}

var errNoBackup = errors.New("this is not a Postern backup; if it was compressed or encrypted, decompress or decrypt it first")

func damaged(cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		cause = errors.New("it ends too early")
	}
	return fmt.Errorf("the backup is damaged: %w; use another copy", cause)
}

// readArchive gives take each piece, which it must not trust unless the result is nil.
func readArchive(in io.Reader, take func(member string, continued bool, piece []byte) error) (label Label, err error) {
	entries, sum := tar.NewReader(in), sha256.New()
	var piece bytes.Buffer
	for member, pieces := "", 0; ; pieces++ {
		header, err := entries.Next()
		if member == "" && (err != nil || header.Name != labelMember) {
			return label, errNoBackup
		} else if err == nil && header.Size > pieceSize {
			err = errors.New("a piece is too long")
		}
		if piece.Reset(); err == nil {
			_, err = piece.ReadFrom(entries)
		}
		switch {
		case err != nil:
			return label, damaged(err)
		case member == "":
			member, err = labelMember, label.parse(piece.Bytes())
		case header.Name == sumMember && piece.String() == fmt.Sprintf("%x\n", sum.Sum(nil)):
			return label, nil
		case header.Name == sumMember:
			err = damaged(errors.New("its checksum does not match"))
		case header.Name == pieceName(member, pieces) && member != labelMember:
			err = take(member, true, piece.Bytes())
		case memberPattern.MatchString(header.Name):
			member, pieces = header.Name, 0
			err = take(member, false, piece.Bytes())
		default:
			err = damaged(fmt.Errorf("it contains the unexpected file %.100q", header.Name))
		}
		if err != nil {
			return label, err
		}
		sumHeader(sum, header)
		sum.Write(piece.Bytes())
	}
}

func (l *Label) parse(text []byte) error {
	if json.Unmarshal(text, l) != nil || l.Format < 1 || l.StoreFormat < 1 {
		return damaged(errors.New("its label cannot be read"))
	} else if l.Format > archiveFormat || l.StoreFormat > store.Format {
		return fmt.Errorf("the backup was written by a newer Postern, %.40q; restore it with that release or a later one", l.Version)
	}
	return nil
}
