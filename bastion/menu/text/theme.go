package text

import (
	"image/color"
	"strings"

	"charm.land/bubbles/v2/textarea"
	"charm.land/bubbles/v2/textinput"
	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/colorprofile"

	"github.com/postern-ssh/postern/internal/plain"
)

// Tone is what a piece of text means. No meaning depends on colour alone.
type Tone uint8

// The tones.
const (
	Normal Tone = iota
	Faint
	Label
	Border
	Strong
	Accent
	Good
	Warn
	Bad
	Selected // the current tab or option
	Badge
	tones
)

// Background is the background colour that the client's terminal reported.
type Background uint8

// The backgrounds.
const (
	Unknown Background = iota
	Dark
	Light
)

type palette struct{ faint, border, accent, good, warn, bad, selectedText, cursor color.Color }

// The colours are among xterm's 256, so they look the same with and without COLORTERM.
var palettes = map[Background]palette{
	Dark:  {indexed(246), indexed(240), indexed(111), indexed(114), indexed(215), indexed(210), indexed(234), indexed(237)},
	Light: {indexed(242), indexed(249), indexed(26), indexed(28), indexed(130), indexed(160), indexed(231), indexed(254)},
}

func indexed(n uint8) color.Color { return lipgloss.ANSIColor(n) }

// Theme holds every style of the menu.
type Theme struct{ plain, selected [tones]lipgloss.Style }

// Profile tells the client's colours from what it sent, and never from the gateway's environment.
func Profile(term string, env map[string]string) colorprofile.Profile {
	if env["NO_COLOR"] != "" || term == "" || strings.HasPrefix(term, "vt") && !strings.HasPrefix(term, "vte") || strings.HasSuffix(term, "-mono") {
		return colorprofile.ASCII
	}
	return colorprofile.Env([]string{"TERM=" + term, "COLORTERM=" + env["COLORTERM"]})
}

// NewTheme returns the styles for a terminal.
func NewTheme(profile colorprofile.Profile, bg Background) *Theme {
	s := lipgloss.NewStyle()
	t := &Theme{}
	p, known := palettes[bg]
	if !known || profile < colorprofile.ANSI256 {
		// The terminal's own colours and attributes work on any background.
		t.plain = [tones]lipgloss.Style{
			Faint: s.Faint(true), Label: s.Faint(true), Border: s.Faint(true), Strong: s.Bold(true),
			Accent: s.Foreground(lipgloss.Cyan).Bold(true), Good: s.Foreground(lipgloss.Green),
			Warn: s.Foreground(lipgloss.Yellow), Bad: s.Foreground(lipgloss.Red).Bold(true),
			Selected: s.Reverse(true).Bold(true), Badge: s.Foreground(lipgloss.Yellow).Bold(true),
		}
		for i := range t.selected {
			t.selected[i] = s.Reverse(true)
		}
		return t
	}
	t.plain = [tones]lipgloss.Style{
		Faint: s.Foreground(p.faint), Label: s.Foreground(p.faint), Border: s.Foreground(p.border), Strong: s.Bold(true),
		Accent: s.Foreground(p.accent).Bold(true), Good: s.Foreground(p.good), Warn: s.Foreground(p.warn), Bad: s.Foreground(p.bad),
		Selected: s.Foreground(p.selectedText).Background(p.accent).Bold(true), Badge: s.Foreground(p.warn).Bold(true),
	}
	for i, style := range t.plain {
		t.selected[i] = style.Background(p.cursor)
	}
	return t
}

// Paint replaces the control characters of l, and adds its styles.
func (t *Theme) Paint(l Line) string { return paint(&t.plain, l) }

// PaintSelected is Paint for the row under the cursor.
func (t *Theme) PaintSelected(l Line) string { return paint(&t.selected, l) }

func paint(styles *[tones]lipgloss.Style, l Line) string {
	var painted, run strings.Builder
	for i, s := range l {
		run.WriteString(plain.Line(s.Text))
		if i+1 == len(l) || l[i+1].Tone != s.Tone {
			painted.WriteString(styles[s.Tone].Render(run.String()))
			run.Reset()
		}
	}
	return painted.String()
}

// PaintAll paints each line at exactly that width.
func (t *Theme) PaintAll(d Doc, width int) []string {
	rows := make([]string, len(d))
	for i, l := range d {
		rows[i] = t.Paint(l.Fit(width))
	}
	return rows
}

// InputStyles are for a field of one line.
func (t *Theme) InputStyles() textinput.Styles {
	state := textinput.StyleState{Placeholder: t.plain[Faint]}
	return textinput.Styles{Focused: state, Blurred: state}
}

// AreaStyles are for a field of many lines.
func (t *Theme) AreaStyles() textarea.Styles {
	state := textarea.StyleState{
		Placeholder: t.plain[Faint], LineNumber: t.plain[Border], CursorLineNumber: t.plain[Accent], Selection: t.selected[Normal],
	}
	return textarea.Styles{Focused: state, Blurred: state}
}
