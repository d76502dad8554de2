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

// A gateway that is root gives each workspace a uid from a range that neither
// accounts nor container managers use, so that no sandbox is root to the host.
const (
	firstUID = 0x7000_0000
	uidCount = 0x0ff0_0000
	nobody   = 65534
)

// claimsDir has a link for each uid in use, whose text is the workspace's id. A hash
// alone would give the same uid to five pairs among 50,000 workspaces, and a user could cause a collision on purpose.
const claimsDir = ".uids"

// owner is who a sandbox is to the host.
type owner struct {
	uid, gid int
	foreign  bool // not the gateway's own user
}

// owners is a range of uids; an empty one means the gateway's own user.
type owners struct {
	first, count int
	dir          string // of the volumes
}

func findOwners(dir string) (found owners) {
	if uidMap, _ := os.ReadFile("/proc/self/uid_map"); os.Geteuid() == 0 {
		found = ownersWithin(string(uidMap))
	}
	found.dir = dir
	return found
}

// ownersWithin allows for a gateway that is root only in a user namespace, which has fewer uids.
func ownersWithin(uidMap string) owners {
	for _, want := range []owners{{first: firstUID, count: uidCount}, {first: nobody, count: 1}} {
		for line := range strings.Lines(uidMap) {
			var inside, outside, count int
			if _, err := fmt.Sscan(line, &inside, &outside, &count); err == nil && inside <= want.first && want.first+want.count <= inside+count {
				return want
			}
		}
	}
	return owners{}
}

// of returns the owner of the workspace's checkout. If its uid is outside the range, it goes by a hash of the id.
func (o owners) of(id string) owner {
	if o.count == 0 {
		return owner{uid: os.Geteuid(), gid: os.Getegid()}
	}
	if info, err := os.Lstat(filepath.Join(o.dir, id, jailproto.CheckoutDir)); err == nil {
		if uid := int(info.Sys().(*syscall.Stat_t).Uid); uid >= o.first && uid < o.first+o.count {
			return owner{uid, uid, true}
		}
	}
	hash := fnv.New32a()
	hash.Write([]byte(id))
	uid := o.first + int(hash.Sum32())%o.count
	return owner{uid, uid, true}
}

// assign gives the checkout a uid that is no other workspace's. No side of its sandbox may be running.
func (o owners) assign(id string) error {
	if o.count <= 1 {
		return nil
	}
	uid, err := o.claim(id)
	if err != nil {
		return err
	}
	return chownTree(filepath.Join(o.dir, id, jailproto.CheckoutDir), owner{uid, uid, true})
}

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
		uid = o.first + (uid-o.first+1)%o.count
	}
	return 0, errors.New("every uid for sandboxes is taken")
}

// release goes before the removal of the checkout, which is the only record of the uid.
func (o owners) release(id string) {
	claim := o.claimPath(o.of(id).uid)
	if holder, _ := os.Readlink(claim); holder == id {
		_ = os.Remove(claim)
	}
}

func (o owners) claimPath(uid int) string { return filepath.Join(o.dir, claimsDir, strconv.Itoa(uid)) }
