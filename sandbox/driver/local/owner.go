//go:build linux

package local

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// A gateway that is root gives each workspace ids that neither accounts nor container managers use,
// so that no sandbox is root to the host: a uid for its user, and for a machine a range for all others.
const (
	firstUID = jailproto.FirstUser
	uidCount = 0x0ff0_0000
	nobody   = 65534

	firstRange = jailproto.ImageIDs + jailproto.RangeSize
	rangeCount = (1<<32-firstRange)/jailproto.RangeSize - 1 // the last holds -1, which is no id
)

// claimsDir has a link for each uid or range in use, whose text is the workspace's id. A hash
// alone would give the same uid to five pairs among 50,000 workspaces, and a user could cause a collision on purpose.
const claimsDir = ".uids"

var errAllTaken = errors.New("every id for sandboxes is taken")

// owner is who a sandbox is to the host.
type owner struct {
	uid, gid int
	foreign  bool // not the gateway's own user
}

// owners are count ids, each step after the one before. If there are none, sandboxes run as the gateway's own user.
type owners struct {
	first, count, step int
	dir                string // of the volumes
}

func findOwners(dir string) (uids, ranges owners) {
	if uidMap, _ := os.ReadFile("/proc/self/uid_map"); os.Geteuid() == 0 {
		uids = ownersWithin(string(uidMap))
		if isMapped(string(uidMap), firstUID, firstRange+rangeCount*jailproto.RangeSize-firstUID) {
			ranges = owners{first: firstRange, count: rangeCount, step: jailproto.RangeSize}
		}
	}
	uids.dir, ranges.dir = dir, dir
	return uids, ranges
}

// ownersWithin allows for a gateway that is root only in a user namespace, which has fewer uids.
func ownersWithin(uidMap string) owners {
	for _, want := range []owners{{first: firstUID, count: uidCount, step: 1}, {first: nobody, count: 1, step: 1}} {
		if isMapped(uidMap, want.first, want.count) {
			return want
		}
	}
	return owners{}
}

func isMapped(uidMap string, first, count int) bool {
	for line := range strings.Lines(uidMap) {
		var inside, outside, size int
		if _, err := fmt.Sscan(line, &inside, &outside, &size); err == nil && inside <= first && first+count <= inside+size {
			return true
		}
	}
	return false
}

// of returns the id that the workspace's folders record. If they record none of these, it goes by a hash of the workspace's id.
func (o owners) of(id string) owner {
	if o.count == 0 {
		return owner{uid: os.Geteuid(), gid: os.Getegid()}
	}
	for _, folder := range []string{jailproto.LayerDir, jailproto.CheckoutDir} {
		var stat syscall.Stat_t
		_ = syscall.Lstat(filepath.Join(o.dir, id, folder), &stat)
		recorded := []uint32{stat.Uid}
		if folder == jailproto.LayerDir {
			recorded = append(recorded, stat.Gid)
		}
		for _, uid := range recorded {
			if offset := int(uid) - o.first; offset >= 0 && offset/o.step < o.count && offset%o.step == 0 {
				return owner{int(uid), int(uid), true}
			}
		}
	}
	hash := fnv.New32a()
	hash.Write([]byte(id))
	uid := o.first + int(hash.Sum32())%o.count*o.step
	return owner{uid, uid, true}
}

// claim returns an id that is no other workspace's.
func (o owners) claim(id string) (uid int, err error) {
	if err := os.MkdirAll(filepath.Join(o.dir, claimsDir), 0o700); err != nil {
		return 0, err
	}
	uid = o.of(id).uid
	for range o.count {
		err := os.Symlink(id, o.claimPath(uid))
		if holder, _ := os.Readlink(o.claimPath(uid)); holder == id {
			return uid, nil
		} else if !errors.Is(err, fs.ErrExist) {
			return 0, err
		}
		uid = o.first + (uid-o.first+o.step)%(o.count*o.step)
	}
	return 0, errAllTaken
}

// release goes before the removal of the workspace's folders, which are the only record of the id.
func (o owners) release(id string) {
	claim := o.claimPath(o.of(id).uid)
	if holder, _ := os.Readlink(claim); holder == id {
		_ = os.Remove(claim)
	}
}

func (o owners) claimPath(uid int) string { return filepath.Join(o.dir, claimsDir, strconv.Itoa(uid)) }
