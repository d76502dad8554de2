package workspace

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

// notePhase is called with mu held. It may drop the feed of another workspace, but never one that is watched.
func (f *feeds) notePhase(ws store.Workspace) {
	r := &f.resting
	if r.place == nil {
		r.place = map[string]*list.Element{}
	}
	if at := r.place[ws.ID]; at != nil {
		r.order.Remove(at)
		delete(r.place, ws.ID)
	}
	if !atRest(ws) {
		return
	}
	for at := r.order.Front(); at != nil && r.order.Len() >= maxResting; {
		oldest, id := at, at.Value.(string)
		if at = at.Next(); f.of[id] == nil || len(f.of[id].watchers) == 0 {
			r.order.Remove(oldest)
			delete(r.place, id)
			delete(f.of, id)
		}
	}
	r.place[ws.ID] = r.order.PushBack(ws.ID)
}
