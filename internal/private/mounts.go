package private

import (
	"path/filepath"
	"slices"
	"strings"
)

// mount shows the folder root of a device's file system at point.
type mount struct{ device, root, point, kind string }

var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// parseMounts reads the format of proc_pid_mountinfo(5).
func parseMounts(table string) (mounts []mount) {
	for line := range strings.Lines(table) {
		fields := strings.Split(line, " ")
		if end := slices.Index(fields, "-"); end > 4 && end+1 < len(fields) {
			mounts = append(mounts, mount{fields[2], unescape.Replace(fields[3]), unescape.Replace(fields[4]), fields[end+1]})
		}
	}
	return mounts
}

// aliases maps each other place at which the table shows a part of path to that part.
func aliases(mounts []mount, path string) map[string]string {
	found := map[string]string{}
	for _, source := range mounts {
		// part is as much of path as source shows, and inner is its name within the file system.
		part, inner := source.point, source.root
		if rest, ok := below(source.point, path); ok {
			part, inner = path, filepath.Join(source.root, rest)
		} else if _, ok := below(path, source.point); !ok {
			continue
		}
		for _, other := range mounts {
			if other.device != source.device || other == source {
				continue
			} else if rest, ok := below(other.root, inner); ok {
				found[filepath.Join(other.point, rest)] = part
			} else if rest, ok := below(inner, other.root); ok {
				found[other.point] = filepath.Join(part, rest)
			}
		}
	}
	return found
}
