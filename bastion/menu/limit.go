package menu

import (
	"sync"

	"github.com/postern-ssh/postern/internal/fault"
)

// maxMenus is far below the limit on sessions, since each menu holds a screen's cells and reloads its lists.
const maxMenus = 32

// openMenus is shared by the whole process, like the memory that it protects.
var openMenus = menuCount{byUser: map[string]int{}}

type menuCount struct {
	mu     sync.Mutex
	byUser map[string]int
}

func (c *menuCount) add(user string) (release func(), err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byUser[user] >= maxMenus {
		return nil, fault.New(fault.Limit, "you have %d menus open, which is the limit; close one, or end it with `session kill`", maxMenus)
	}
	c.byUser[user]++
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.byUser[user]--; c.byUser[user] == 0 {
			delete(c.byUser, user)
		}
	}, nil
}
