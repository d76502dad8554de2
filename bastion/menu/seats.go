package menu

import (
	"sync"

	"github.com/postern-ssh/postern/internal/fault"
)

// maxMenus is far below the limit on sessions, since each menu holds a screen's cells and reloads its lists.
const maxMenus = 32

// seats counts the open menus of each user. It is the process's, as is the memory that it guards.
var seats = struct {
	sync.Mutex
	taken map[string]int
}{taken: map[string]int{}}

func takeSeat(user string) (leave func(), err error) {
	seats.Lock()
	defer seats.Unlock()
	if seats.taken[user] >= maxMenus {
		return nil, fault.New(fault.Limit, "you have %d menus open, which is the limit; close one, or end it with `session kill`", maxMenus)
	}
	seats.taken[user]++
	return func() {
		seats.Lock()
		defer seats.Unlock()
		if seats.taken[user]--; seats.taken[user] == 0 {
			delete(seats.taken, user)
		}
	}, nil
}
