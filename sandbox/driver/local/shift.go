//go:build linux

package local

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"github.com/postern-ssh/postern/internal/archive"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// assign gives a volume ids that are no other workspace's. No side of its sandbox may be running.
//
// Its files have other ids if it was restored from a backup, copied from another gateway, or made by one that was not root.
// They are then shifted, so that each keeps its owner as a sandbox sees it. The records change last, so an interruption is harmless.
func (v volumes) assign(id string) (err error) {
	if v.owners.count <= 1 {
		return nil
	}
	var ids jailproto.IDs
	if ids.User, err = v.owners.claim(id); err != nil {
		return err
	}
	owners := archive.Owners{User: jailproto.UID, Count: jailproto.MaxIDs, Inside: jailproto.Inside, Disk: func(int) int { return ids.User }}
	agent, layer := sandbox.AgentID(id), v.path(id, jailproto.LayerDir)
	tops := map[string]int{v.path(id, jailproto.CheckoutDir): ids.User, v.path(id, jailproto.HomeDir): ids.User, v.path(agent, jailproto.HomeDir): ids.User}
	var record syscall.Stat_t
	hasRange := v.ranges.count > 0 && syscall.Lstat(layer, &record) == nil
	if hasRange {
		if ids.First, err = v.claimRange(id); err != nil {
			return err
		}
		owners.Disk, tops[v.upper(id)], tops[v.upper(agent)] = ids.Host, ids.First, ids.First
	}
	moved := hasRange && (int(record.Uid) != ids.First || int(record.Gid) != ids.User)
	for dir, top := range tops {
		var stat syscall.Stat_t
		if err := syscall.Lstat(dir, &stat); errors.Is(err, fs.ErrNotExist) {
			continue
		} else if uid := int(stat.Uid); !moved && (uid == ids.User || hasRange && uid >= ids.First && uid < ids.First+jailproto.RangeSize) {
			continue
		}
		if err := owners.Shift(dir); err != nil {
			return err
		} else if err := os.Lchown(dir, top, top); err != nil {
			return err
		}
	}
	if moved {
		return os.Lchown(layer, ids.First, ids.User)
	}
	return nil
}

func (v volumes) claimRange(id string) (first int, err error) {
	if first, err = v.ranges.claim(id); errors.Is(err, errAllTaken) {
		err = fault.New(fault.Limit, "all %d ranges of ids on the gateway's machine belong to workspaces; ask an admin to delete some workspaces", v.ranges.count)
	}
	return first, err
}
