package menu

import (
	"slices"

	"github.com/charmbracelet/colorprofile"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

const (
	minWidth, minHeight = 40, 12
	maxNoticeHeight     = 4
)

// frame draws what surrounds the page: the header, the tabs, the notice and the footer.
type frame struct {
	me            control.Identity
	host          string
	profile       colorprofile.Profile
	theme         *text.Theme
	width, height int
	notice        text.Line
}

func (f *frame) setBackground(bg text.Background) { f.theme = text.NewTheme(f.profile, bg) }

func (f *frame) tooSmall() bool { return f.width < minWidth || f.height < minHeight }

func (f *frame) view(tabs *tabs, dialog widget.Dialog, pendingDrafts int) []string {
	t := f.theme
	if f.tooSmall() {
		return t.PaintAll(text.Doc{text.Warn.Linef("The menu needs %d×%d. Enlarge the window, or press q.", minWidth, minHeight)}.Wrap(f.width), f.width)
	}
	var notice text.Doc
	if f.notice != nil {
		notice = text.Doc{append(text.Line{text.Label.Span(" ")}, f.notice...)}.Wrap(f.width - 1)
		notice = notice[:min(len(notice), maxNoticeHeight, f.height-minHeight+1)]
	}
	top := append(text.Doc{f.header(pendingDrafts)}, tabs.bar(f.width, f.height, pendingDrafts > 0)...)
	height := f.height - 1 - len(top) - len(notice)
	body := tabs.page().View(t, tabs.heading(), f.width, height)
	if dialog != nil {
		body = t.Overlay(body, dialog.View(t, f.width, height), f.width)
	}
	return slices.Concat(t.PaintAll(top, f.width), body, t.PaintAll(append(notice, f.footer(tabs, dialog)), f.width))
}

func (f *frame) header(pendingDrafts int) text.Line {
	left := text.Line{text.Accent.Span(" ∩ postern"), text.Plain("  " + f.me.User), text.Faint.Span("@" + f.host)}
	if f.me.Admin {
		left = append(left, text.Faint.Span(" · admin"))
	}
	var right text.Line
	if pendingDrafts > 0 {
		right = text.Badge.Linef("● %s pending ", text.Plural(pendingDrafts, "draft"))
	}
	return text.Spread(left, right, f.width)
}

// footer lists as many keys as fit. The key for help always does.
func (f *frame) footer(tabs *tabs, dialog widget.Dialog) text.Line {
	var keys, always []widget.Key
	switch {
	case dialog != nil:
		keys = dialog.Keys()
	case tabs.page().Filtering():
		keys = []widget.Key{{Name: "enter", Help: "keep the filter"}, {Name: "esc", Help: "clear it"}}
	default:
		keys, always = tabs.page().Keys(false), tabs.keys()
	}
	var left, right text.Line
	for _, key := range always {
		right = append(right, keyLine(key)...)
	}
	for _, key := range keys {
		if left.Width()+keyLine(key).Width()+right.Width() > f.width {
			break
		}
		left = append(left, keyLine(key)...)
	}
	return text.Spread(left, right, f.width)
}

func keyLine(key widget.Key) text.Line {
	return text.Line{text.Accent.Span(" " + key.Name), text.Faint.Span(" " + key.Help + " ")}
}
