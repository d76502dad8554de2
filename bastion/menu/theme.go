package menu

import (
	"image/color"
	"strings"

	"charm.land/bubbles/v2/textarea"
	"charm.land/bubbles/v2/textinput"
	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/colorprofile"

	"github.com/postern-ssh/postern/internal/plain"
)

// tone is what a piece of text means. No meaning rests on colour alone.
type tone uint8

const (
	normal tone = iota
	faint
	label
	border
	strong
	accent
	good
	warn
	bad
	chosen // the tab or option in force
	badge
	tones
)

// background is what the client's terminal said of its own.
type background uint8

const (
	unknown background = iota
	dark
	light
)

type palette struct{ faint, border, accent, good, warn, bad, ink, cursor color.Color }

// The colours are among xterm's 256, so they look the same with and without COLORTERM.
var palettes = map[background]palette{
	dark:  {indexed(246), indexed(240), indexed(111), indexed(114), indexed(215), indexed(210), indexed(234), indexed(237)},
	light: {indexed(242), indexed(249), indexed(26), indexed(28), indexed(130), indexed(160), indexed(231), indexed(254)},
}

func indexed(n uint8) color.Color { return lipgloss.ANSIColor(n) }

// theme holds every style of the menu.
type theme struct{ plain, selected [tones]lipgloss.Style }

// profileOf reads only what the client sent.
func profileOf(term string, env map[string]string) colorprofile.Profile {
	if env["NO_COLOR"] != "" || term == "" || strings.HasPrefix(term, "vt") && !strings.HasPrefix(term, "vte") || strings.HasSuffix(term, "-mono") {
		return colorprofile.ASCII
	}
	return colorprofile.Env([]string{"TERM=" + term, "COLORTERM=" + env["COLORTERM"]})
}

func newTheme(profile colorprofile.Profile, bg background) *theme {
	s := lipgloss.NewStyle()
	t := &theme{}
	p, known := palettes[bg]
	if !known || profile < colorprofile.ANSI256 {
		// The terminal's own colours and attributes suit whatever background it has.
		t.plain = [tones]lipgloss.Style{
			faint: s.Faint(true), label: s.Faint(true), border: s.Faint(true), strong: s.Bold(true),
			accent: s.Foreground(lipgloss.Cyan).Bold(true), good: s.Foreground(lipgloss.Green),
			warn: s.Foreground(lipgloss.Yellow), bad: s.Foreground(lipgloss.Red).Bold(true),
			chosen: s.Reverse(true).Bold(true), badge: s.Foreground(lipgloss.Yellow).Bold(true),
		}
		for i := range t.selected {
			t.selected[i] = s.Reverse(true)
		}
		return t
	}
	t.plain = [tones]lipgloss.Style{
		faint: s.Foreground(p.faint), label: s.Foreground(p.faint), border: s.Foreground(p.border), strong: s.Bold(true),
		accent: s.Foreground(p.accent).Bold(true), good: s.Foreground(p.good), warn: s.Foreground(p.warn), bad: s.Foreground(p.bad),
		chosen: s.Foreground(p.ink).Background(p.accent).Bold(true), badge: s.Foreground(p.warn).Bold(true),
	}
	for i, style := range t.plain {
		t.selected[i] = style.Background(p.cursor)
	}
	return t
}

func (t *theme) paint(l line) string { return paint(&t.plain, l) }

func (t *theme) paintSelected(l line) string { return paint(&t.selected, l) }

func paint(styles *[tones]lipgloss.Style, l line) string {
	var painted, run strings.Builder
	for i, s := range l {
		run.WriteString(plain.Line(s.text))
		if i+1 == len(l) || l[i+1].tone != s.tone {
			painted.WriteString(styles[s.tone].Render(run.String()))
			run.Reset()
		}
	}
	return painted.String()
}

func (t *theme) paintAll(d doc, cells int) []string {
	rows := make([]string, len(d))
	for i, l := range d {
		rows[i] = t.paint(l.fit(cells))
	}
	return rows
}

func (t *theme) input() textinput.Styles {
	state := textinput.StyleState{Placeholder: t.plain[faint]}
	return textinput.Styles{Focused: state, Blurred: state}
}

func (t *theme) area() textarea.Styles {
	state := textarea.StyleState{
		Placeholder: t.plain[faint], LineNumber: t.plain[border], CursorLineNumber: t.plain[accent], Selection: t.selected[normal],
	}
	return textarea.Styles{Focused: state, Blurred: state}
}
