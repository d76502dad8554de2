//go:build linux

package process

import (
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// maxNames is as many names for a caller as the gate accepts.
	maxNames = 128
	// maxMatches bounds the files that are looked at for one pattern.
	maxMatches = 64
	// maxLinks bounds the targets, present and earlier, that are kept for one pattern.
	maxLinks = 4 * maxMatches
	// maxRemembered bounds the processes whose first path is kept.
	maxRemembered = 4096
)

// Finder names the program behind a connection, also by the names that a policy has for it, which the gate cannot
// see. It remembers what an upgrade changes under a running program. Its zero value is ready, and safe for concurrent use.
type Finder struct {
	mu       sync.Mutex
	patterns []string
	// targets holds, for each pattern, the files that its symbolic links lead to or have led to.
	targets map[string][]link
	// listings saves reading a folder such as /usr/bin for each connection.
	listings map[string]listing
	// firstPath holds the path at which each process's program was first seen. npm, for one, renames the old version.
	firstPath map[execution]string
}

// link is a path, such as /usr/bin/python3, and what it leads to, such as /usr/bin/python3.11.
type link struct{ path, target string }

// listing is what a pattern matched while its folder had that modification time.
type listing struct {
	modified time.Time
	files    []string
}

// SetPatterns takes the binaries of the policy.
func (f *Finder) SetPatterns(patterns []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.targets
	f.patterns, f.targets, f.listings = patterns, map[string][]link{}, map[string]listing{}
	for _, pattern := range patterns {
		f.targets[pattern] = before[pattern]
		f.resolve(pattern)
	}
}

// Behind returns the executable of the process at the other end of conn, then those of its
// ancestors, and then their other names. It returns nil if that process hides itself or has gone.
func (f *Finder) Behind(conn net.Conn) []string {
	chain := ancestry(conn)
	if chain == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	var programs []string
	for _, p := range chain {
		programs = appendNew(appendNew(programs, f.first(p)), p.path)
	}
	all := slices.Clone(programs)
	for _, pattern := range f.patterns {
		for _, l := range f.resolve(pattern) {
			for _, program := range programs {
				// What lies under a linked folder, as /bin is on Debian, has its name by the folder alone.
				if rest, ok := strings.CutPrefix(program, l.target); ok && (rest == "" || rest[0] == '/') && len(all) < maxNames {
					all = appendNew(all, l.path+rest)
				}
			}
		}
	}
	return all
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func (f *Finder) first(p program) string {
	if len(f.firstPath) >= maxRemembered {
		maps.DeleteFunc(f.firstPath, func(e execution, _ string) bool {
			_, gone := os.Stat(fmt.Sprint("/proc/", e.pid))
			return gone != nil
		})
	}
	if f.firstPath == nil || len(f.firstPath) >= maxRemembered {
		f.firstPath = map[execution]string{}
	}
	if f.firstPath[p.execution] == "" {
		f.firstPath[p.execution] = p.path
	}
	return f.firstPath[p.execution]
}

// resolve adds where a pattern's links lead now to where they have led.
func (f *Finder) resolve(pattern string) []link {
	links := f.targets[pattern]
	for _, path := range f.candidates(pattern) {
		if target, err := filepath.EvalSymlinks(path); err == nil && target != path {
			links = appendNew(links, link{path, target})
		}
	}
	f.targets[pattern] = links[max(len(links)-maxLinks, 0):]
	return f.targets[pattern]
}

// candidates returns the paths in pattern that may be links: the folder before its first wildcard, and the files that it matches there.
func (f *Finder) candidates(pattern string) []string {
	wild := strings.IndexAny(pattern, `*[{\`)
	if wild < 0 {
		return []string{pattern}
	}
	folder := filepath.Dir(pattern[:wild] + "x")
	info, err := os.Stat(folder)
	if err != nil || strings.Contains(pattern[wild:], "/") {
		return []string{folder}
	} else if known := f.listings[pattern]; known.modified.Equal(info.ModTime()) {
		return known.files
	}
	files, _ := filepath.Glob(pattern)
	if len(files) > maxMatches {
		files = nil
	}
	files = append(files, folder)
	// A folder that has just changed can change again within one tick of its clock.
	if time.Since(info.ModTime()) > time.Second {
		f.listings[pattern] = listing{info.ModTime(), files}
	}
	return files
}
