package operator

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
)

// contents lists what is complete in a backup. Any other member is a failed attempt.
type contents struct {
	Rows      int               `json:"rows"`
	Snapshots []string          `json:"snapshots"` // files within their folder
	Volumes   map[string]totals `json:"volumes"`   // by folder, such as ID/home
	Missing   []string          `json:"missing"`   // what could not be read, and why
}

type totals struct {
	Files int64       `json:"files"`
	Bytes int64       `json:"bytes"`
	Mode  fs.FileMode `json:"mode,omitempty"` // of the folder itself
}

// Summary describes a backup that was written or read.
type Summary struct {
	Label
	Rows, Volumes, Snapshots int
	Missing                  []string
}

func (c contents) summary(label Label) Summary {
	volumes, snapshots := map[string]bool{}, map[string]bool{}
	for folder := range c.Volumes {
		volumes[topOf(folder)] = true
	}
	for _, file := range c.Snapshots {
		snapshots[topOf(file)] = true
	}
	return Summary{label, c.Rows, len(volumes), len(snapshots), c.Missing}
}

func volumeMember(folder string) string { return "volumes/" + folder + packedSuffix }
func snapshotMember(file string) string { return "snapshots/" + file }

func topOf(name string) string {
	top, _, _ := strings.Cut(name, "/")
	return top
}

// Check reads a backup through, and writes nothing.
func Check(in io.Reader) (Summary, error) {
	c, label, err := readContents(in, func(string, bool, []byte) error { return nil })
	return c.summary(label), err
}

// maxContents is enough for a million workspaces.
const maxContents = 256 << 20

func readContents(in io.Reader, take func(string, bool, []byte) error) (c contents, label Label, err error) {
	var listing []byte
	seen := map[string]bool{}
	label, err = readArchive(in, func(member string, continued bool, piece []byte) error {
		if seen[member] = true; member != contentsMember {
			return take(member, continued, piece)
		} else if listing = append(listing, piece...); len(listing) > maxContents {
			return damaged(errors.New("its list of contents is too long"))
		}
		return nil
	})
	if err != nil {
		return c, label, err
	} else if json.Unmarshal(listing, &c) != nil {
		return contents{}, label, damaged(errors.New("its list of contents cannot be read"))
	}
	// This also holds each name in the list to memberPattern.
	wanted := []string{hostMember, masterMember, recordsMember}
	for folder := range c.Volumes {
		wanted = append(wanted, volumeMember(folder))
	}
	for _, file := range c.Snapshots {
		wanted = append(wanted, snapshotMember(file))
	}
	if i := slices.IndexFunc(wanted, func(member string) bool { return !seen[member] }); i >= 0 {
		return contents{}, label, damaged(fmt.Errorf("it lacks %.100q", wanted[i]))
	}
	return c, label, nil
}
