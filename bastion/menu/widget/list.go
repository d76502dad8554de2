package widget

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

const pollInterval = 2 * time.Second

// List is a Page with a live table, the detail of its selected row, and actions.
// Load and Banner run in the background.
type List[T any] struct {
	Name    string
	Load    func(context.Context) ([]T, error)
	ID      func(T) string
	Columns []Column[T]
	Actions []Action[T]
	Detail  Detail[T]
	// Empty is shown in place of the rows, and explains the first step.
	Empty text.Doc
	// Banner, if set, gives lines to put above the table.
	Banner func(context.Context) (text.Doc, error)
	// Pending, if set, picks the rows to list. One that stops being pending stays while the page is on screen, so no row moves up.
	Pending func(T) bool
	// NewestFirst keeps a cursor that is on the first row there, as more rows come.
	NewestFirst bool
	// Polled is for rows that change without a write to the store.
	Polled bool

	onScreen context.Context
	rows     rows[T]
	detail   detailPane[T]
	banner   text.Doc
	failure  text.Line
	loads    Serial
	loaded   bool
	polling  bool
}

// Action is a key of a List. It has either Row or Page.
type Action[T any] struct {
	Key, Help string
	Row       func(T) Request
	Page      func() Request
	// When and Hidden only keep the key out of the help. It is control that decides what is allowed.
	When   func(T) bool
	Hidden bool
}

// Title implements Page.
func (l *List[T]) Title() string { return l.Name }

// Loading implements Page.
func (l *List[T]) Loading() bool { return !l.loaded }

// Filtering implements Page.
func (l *List[T]) Filtering() bool { return l.rows.filter.editing }

// Init implements Page.
func (l *List[T]) Init(ctx context.Context) Request {
	l.onScreen, l.loaded = ctx, false
	l.rows.wanted, l.rows.newestFirst = nil, l.NewestFirst
	l.detail.init(ctx, l.Detail)
	return l.Reload()
}

// Reload implements Page.
func (l *List[T]) Reload() Request {
	return l.loads.Run(Task{Timed: true, Run: func(ctx context.Context) (Callback, error) {
		items, err := l.Load(ctx)
		var banner text.Doc
		var bannerErr error
		if l.Banner != nil {
			if banner, bannerErr = l.Banner(ctx); bannerErr != nil {
				banner = text.Doc{text.Problem(bannerErr)}
			}
			banner = append(banner, nil)
		}
		return func() Request {
			if l.banner, l.failure = banner, nil; err != nil {
				l.failure, items = text.Problem(err), nil
			} else if l.Pending != nil {
				items = l.pendingInOrder(items)
			}
			l.loaded = true
			l.rows.set(newTable(l.Columns, items, l.ID))
			return Batch{l.detail.load(l.rows.selected()), l.poll()}
		}, errors.Join(err, bannerErr)
	}})
}

func (l *List[T]) poll() Request {
	if !l.Polled || l.polling {
		return nil
	}
	l.polling = true
	return After(pollInterval, func() Request {
		if l.polling = false; l.onScreen.Err() != nil {
			return nil
		}
		return Refresh{}
	})
}

// pendingInOrder leaves the rows that are on screen in their places, and puts the newly pending ones after them.
func (l *List[T]) pendingInOrder(items []T) []T {
	places := map[string]int{}
	if shown := l.rows.table.rows; l.loaded {
		for i, r := range shown {
			places[r.id] = i - len(shown) // below zero, which is the place of a new row
		}
	}
	items = slices.DeleteFunc(items, func(item T) bool { return !l.Pending(item) && places[l.ID(item)] == 0 })
	slices.SortStableFunc(items, func(a, b T) int { return places[l.ID(a)] - places[l.ID(b)] })
	return items
}

// UpdateTimes implements Page.
func (l *List[T]) UpdateTimes() {
	items := make([]T, len(l.rows.table.rows))
	for i, r := range l.rows.table.rows {
		items[i] = r.item
	}
	l.rows.set(newTable(l.Columns, items, l.ID))
}

// Select clears the filter, and moves the cursor to a matching row once one is loaded.
func (l *List[T]) Select(matches func(T) bool) { l.rows.filter.value, l.rows.wanted = "", matches }

// SelectNew moves the cursor to the next row that is added.
func (l *List[T]) SelectNew() {
	known := map[string]bool{}
	for _, r := range l.rows.table.rows {
		known[r.id] = true
	}
	l.rows.wanted = func(item T) bool { return !known[l.ID(item)] }
}

// Paste implements Page.
func (l *List[T]) Paste(pasted string) Request {
	if !l.rows.filter.editing {
		return nil
	}
	l.rows.filter.add(strings.TrimSpace(pasted))
	return l.filterChanged()
}

func (l *List[T]) filterChanged() Request {
	l.rows.refilter()
	return l.detail.choose(l.rows.selected())
}

// Press implements Page.
func (l *List[T]) Press(key tea.KeyPressMsg) (Request, bool) {
	if used, changed := l.rows.filter.press(key); changed {
		return l.filterChanged(), true
	} else if used {
		return nil, true
	}
	name, r := key.String(), l.rows.selected()
	switch i := slices.IndexFunc(l.Actions, func(a Action[T]) bool { return a.Key == name }); {
	case l.rows.move(name):
		if l.rows.selected() != r {
			return l.detail.choose(l.rows.selected()), true
		}
	case name == "v" && r != nil && l.Detail.Load != nil:
		return &Sheet{Title: l.Detail.Title(r.item), live: func() text.Doc { return l.detail.body }}, true
	case i < 0:
		return nil, false
	case l.Actions[i].Page != nil:
		return l.Actions[i].Page(), true
	case r != nil:
		return l.Actions[i].Row(r.item), true
	}
	return nil, true
}

// Keys implements Page.
func (l *List[T]) Keys(all bool) (keys []Key) {
	r := l.rows.selected()
	for _, a := range l.Actions {
		applies := a.Page != nil || r != nil && (a.When == nil || a.When(r.item))
		if (all || applies) && !a.Hidden {
			keys = append(keys, Key{a.Key, a.Help})
		}
	}
	if !all && len(l.rows.table.rows) > 0 {
		keys = append(keys, Key{"/", "filter"})
	}
	return keys
}
