package events

import (
	"container/list"

	"github.com/postern-ssh/postern/store"
)

// maxResting bounds the feeds of workspaces that have no sandbox. Else each that was ever woken would keep its log in memory.
const maxResting = 1000

// resting has the ids of those feeds, the least recently used first.
type resting struct {
	order list.List
	place map[string]*list.Element
}

// update may remove another workspace's feed from feeds, but never one that has subscribers.
func (r *resting) update(ws store.Workspace, feeds map[string]*feed) {
	if r.place == nil {
		r.place = map[string]*list.Element{}
	}
	if at := r.place[ws.ID]; at != nil {
		r.order.Remove(at)
		delete(r.place, ws.ID)
	}
	if !ws.Phase.Stopped() {
		return
	}
	for at := r.order.Front(); at != nil && r.order.Len() >= maxResting; {
		oldest, id := at, at.Value.(string)
		if at = at.Next(); feeds[id] == nil || len(feeds[id].subscribers) == 0 {
			r.order.Remove(oldest)
			delete(r.place, id)
			delete(feeds, id)
		}
	}
	r.place[ws.ID] = r.order.PushBack(ws.ID)
}
