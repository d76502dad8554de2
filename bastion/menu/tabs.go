package menu

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/screen"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// tab is one or more pages, between which [ and ] switch.
type tab struct {
	name      string // a narrow window shows only the first word
	pages     []widget.Page
	badged    bool // marked while drafts are pending
	forAdmins bool
	page      int
}

func allTabs(c *control.Control, v screen.Viewer, terminal *tty.Terminal) []*tab {
	all := []*tab{
		{name: "Workspaces", pages: []widget.Page{screen.NewWorkspaces(c, v, terminal), screen.NewAgents(c, v, terminal), screen.NewSharedPorts(c, v), screen.NewSnapshots(c, v)}},
		{name: "Sessions", pages: []widget.Page{screen.NewSessions(c, v)}},
		{name: "Providers", pages: []widget.Page{screen.NewProviders(c, v)}},
		{name: "Inference", pages: []widget.Page{screen.NewInference(c, v)}},
		{name: "Policy and drafts", pages: []widget.Page{screen.NewDrafts(c, v), screen.NewPolicies(c, v), screen.NewDecidedDrafts(c, v)}, badged: true},
		{name: "Settings", pages: []widget.Page{screen.NewSettingScopes(c, v), screen.NewKeys(c, v, v.User), screen.NewTokens(c, v)}},
	}
	if !v.Admin { // this only hides the tabs; it is control that decides what is allowed
		return all
	}
	return append(all,
		&tab{name: "Users", forAdmins: true, pages: []widget.Page{screen.NewUsers(c, v)}},
		&tab{name: "Repos", forAdmins: true, pages: []widget.Page{screen.NewRepos(c, v)}},
		&tab{name: "Audit", forAdmins: true, pages: []widget.Page{screen.NewAudit(c, v)}},
	)
}

// tabs knows which page is on screen.
type tabs struct {
	ctx     context.Context
	all     []*tab
	current int
	stack   []widget.Page // what was opened from the tab's page
	hide    context.CancelFunc
}

func (t *tabs) tab() *tab { return t.all[t.current] }

func (t *tabs) page() widget.Page {
	if len(t.stack) > 0 {
		return t.stack[len(t.stack)-1]
	}
	return t.tab().pages[t.tab().page]
}

// show starts the current page, and stops the one before.
func (t *tabs) show() widget.Request {
	if t.hide != nil {
		t.hide()
	}
	var ctx context.Context
	ctx, t.hide = context.WithCancel(t.ctx)
	return t.page().Init(ctx)
}

func (t *tabs) push(page widget.Page) widget.Request {
	t.stack = append(t.stack, page)
	return t.show()
}

func (t *tabs) press(key string) widget.Request {
	before, tab := t.page(), t.tab()
	switch key {
	case "esc":
		t.stack = t.stack[:max(len(t.stack)-1, 0)]
	case "tab", "right":
		t.current, t.stack = (t.current+1)%len(t.all), nil
	case "shift+tab", "left":
		t.current, t.stack = (t.current+len(t.all)-1)%len(t.all), nil
	case "]":
		tab.page, t.stack = (tab.page+1)%len(tab.pages), nil
	case "[":
		tab.page, t.stack = (tab.page+len(tab.pages)-1)%len(tab.pages), nil
	default:
		if len(key) == 1 && key[0] >= '1' && int(key[0]-'1') < min(len(t.all), 9) {
			t.current, t.stack = int(key[0]-'1'), nil
		}
	}
	if t.page() == before {
		return nil
	}
	return t.show()
}
