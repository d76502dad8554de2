package inpod

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// mount is a line of /proc/self/mountinfo.
type mount struct {
	id, parent, point string
	readOnly          bool
}

type mountTable []mount

var (
	octalEscape = regexp.MustCompile(`\\[0-3][0-7]{2}`)
	// A runtime masks files such as /proc/kcore, but nothing of a process.
	processFolder = regexp.MustCompile(`^/proc/[0-9]`)
)

func parseMounts(mountinfo io.Reader) (table mountTable, err error) {
	lines := bufio.NewScanner(mountinfo)
	lines.Buffer(nil, 1<<20) // an overlay's line names every layer
	for lines.Scan() {
		fields := strings.Split(lines.Text(), " ")
		if len(fields) < 6 {
			return nil, fmt.Errorf("the table of mounts has the line %.100q", lines.Text())
		}
		point := octalEscape.ReplaceAllStringFunc(fields[4], func(escape string) string {
			code, _ := strconv.ParseUint(escape[1:], 8, 8)
			return string([]byte{byte(code)})
		})
		table = append(table, mount{fields[0], fields[1], point, slices.Contains(strings.Split(fields[5], ","), "ro")})
	}
	return table, lines.Err()
}

// only returns the mount at point, a path without links. It reports false if there
// is none, if there are several, or if a later mount further up hides it.
func (t mountTable) only(point string) (found mount, ok bool) {
	onPath := map[string]mount{}
	for _, m := range t {
		if m.point == point {
			if ok {
				return found, false
			}
			found, ok = m, true
		} else if m.point != "/" && strings.HasPrefix(point, m.point+"/") {
			onPath[m.id] = m
		}
	}
	// What is left after its own ancestors was mounted over it.
	for m, more := found, true; more; {
		id := m.parent
		m, more = onPath[id]
		delete(onPath, id)
	}
	return found, ok && len(onPath) == 0
}

// find returns the first mount point that matches.
func (t mountTable) find(match func(point string) bool) (point string, ok bool) {
	for _, m := range t {
		if match(m.point) {
			return m.point, true
		}
	}
	return "", false
}
