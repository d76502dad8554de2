package repo

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

const (
	maxAdvertisement = 64 << 20
	headsPrefix      = "refs/heads/"
	tagsPrefix       = "refs/tags/"
)

var errNotGit = errors.New("the response does not use git's smart protocol")

// Branches is what a repo offers.
type Branches struct {
	Default string // set for an empty repo too
	Names   []string
	// Tags may be incomplete for a server that speaks only version 0.
	Tags []string
}

// PacketLine frames text in git's pkt-line format.
func PacketLine(text string) string { return fmt.Sprintf("%04x%s", len(text)+4, text) }

// ReadPackets passes each line up to the next flush packet to visit, until visit returns false.
func ReadPackets(r io.Reader, visit func(line string) bool) error {
	r = io.LimitReader(r, maxAdvertisement)
	for {
		var header [4]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return err
		}
		size, err := strconv.ParseUint(string(header[:]), 16, 16)
		if err != nil || (size > 0 && size < 4) {
			return errNotGit
		} else if size == 0 {
			return nil
		}
		payload := make([]byte, size-4)
		if _, err := io.ReadFull(r, payload); err != nil {
			return err
		}
		line := strings.TrimSuffix(string(payload), "\n")
		if problem, failed := strings.CutPrefix(line, "ERR "); failed {
			return fmt.Errorf("the server says: %.200s", problem)
		}
		if !visit(line) {
			return nil
		}
	}
}

// readBranches reads upload-pack's greeting. In protocol version 0 that is the
// list of refs. In version 2, the only one to name an empty repo's default
// branch, the list has to be asked for with send.
func readBranches(greeting io.Reader, send func(request string) (io.Reader, error)) (Branches, error) {
	var list refList
	var service, version2, unborn bool
	var objectFormat string
	visit := func(line string) bool {
		switch {
		case strings.HasPrefix(line, "# service="):
			service = true
		case line == "version 2":
			version2 = true
		case !version2:
			return list.add(line)
		case strings.HasPrefix(line, "ls-refs="):
			unborn = strings.Contains(line, "unborn")
		case strings.HasPrefix(line, "object-format="):
			objectFormat = PacketLine(line + "\n")
		}
		return true
	}
	err := ReadPackets(greeting, visit)
	if err == nil && service && !version2 {
		err = ReadPackets(greeting, visit) // over HTTP, the service line has a flush packet of its own
	}
	if err != nil || !version2 {
		return list.branches(), err
	}

	request := PacketLine("command=ls-refs\n") + objectFormat + "0001" +
		PacketLine("symrefs\n") + PacketLine("ref-prefix HEAD\n") + PacketLine("ref-prefix "+headsPrefix+"\n") + PacketLine("ref-prefix "+tagsPrefix+"\n")
	if unborn {
		request += PacketLine("unborn\n")
	}
	answer, err := send(request + "0000")
	if err == nil {
		// This version promises no order.
		err = ReadPackets(answer, func(line string) bool { list.add(line); return true })
	}
	return list.branches(), err
}

// refList collects the ref lines of either protocol version.
type refList struct {
	headObject, headTarget string
	names, atHead, tags    []string
}

func (l *refList) add(line string) (more bool) {
	fields := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == 0 })
	if len(fields) < 2 {
		return true
	}
	object, ref := fields[0], fields[1]
	if ref == "HEAD" {
		l.headObject = object
		for _, attribute := range fields[2:] {
			for _, prefix := range []string{"symref-target:", "symref=HEAD:"} {
				if target, ok := strings.CutPrefix(attribute, prefix+headsPrefix); ok && CheckBranch(target) == nil {
					l.headTarget = target
				}
			}
		}
	}
	name, isBranch := strings.CutPrefix(ref, headsPrefix)
	if isBranch && CheckBranch(name) == nil {
		l.names = append(l.names, name)
		if object == l.headObject {
			l.atHead = append(l.atHead, name)
		}
	}
	tag, isTag := strings.CutPrefix(ref, tagsPrefix)
	if isTag && CheckBranch(tag) == nil {
		l.tags = append(l.tags, tag)
	}
	// In version 0 refs come sorted, and a forge can have a million pull requests after the branches.
	return isBranch || isTag || len(l.names) == 0
}

// branches picks a default also where HEAD is detached, or names a branch that
// was never pushed, as in a bare repo made with master and filled with main.
func (l *refList) branches() Branches {
	if l.headTarget != "" && (len(l.names) == 0 || slices.Contains(l.names, l.headTarget)) {
		return Branches{l.headTarget, l.names, l.tags}
	}
	for _, candidates := range [][]string{l.atHead, l.names, l.tags} {
		for _, usual := range []string{"main", "master"} {
			if slices.Contains(candidates, usual) {
				return Branches{usual, l.names, l.tags}
			}
		}
		if len(candidates) > 0 {
			return Branches{candidates[0], l.names, l.tags}
		}
	}
	return Branches{Default: "main", Tags: l.tags}
}
