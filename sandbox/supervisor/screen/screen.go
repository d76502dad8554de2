// Package screen remembers what a named terminal shows, so that a client that returns sees the same.
//
// A terminal emulator takes megabytes and parses whatever a program prints. So
// each runs in a process of its own, and the supervisor holds only a Remote.
package screen

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	uv "github.com/charmbracelet/ultraviolet"
	"github.com/charmbracelet/x/ansi"
	"github.com/charmbracelet/x/ansi/parser"
	"github.com/charmbracelet/x/vt"
)

const (
	scrollback       = 500
	maxCols, maxRows = 512, 256
	// maxHeld bounds an escape sequence that has not ended yet.
	maxHeld = 64 << 10
	// maxKeyboards bounds the stack of the kitty keyboard protocol.
	maxKeyboards = 16
)

// restoredModes are the modes that a redraw sets again. The others change how a redraw itself is read, or ask for a reply.
var restoredModes = []ansi.DECMode{1, 7, 9, 25, 1000, 1002, 1003, 1004, 1006, 2004}

// A screen is an emulator, and the part of a terminal's state that the emulator keeps to itself.
type screen struct {
	emulator *vt.Emulator
	// The emulator gets whole sequences and characters only. held is the start of the next one.
	splitter *ansi.Parser
	held     []byte

	modes      map[ansi.DECMode]bool
	keypad     bool
	pen        uv.Style
	margins    string
	cursor     string
	otherKeys  string
	keyboards  []int
	mainScreen string // the main screen, while the alternate one shows
}

func newScreen(cols, rows int) *screen {
	s := &screen{emulator: vt.NewEmulator(cols, rows), splitter: ansi.NewParser(), modes: map[ansi.DECMode]bool{}}
	s.emulator.SetScrollbackSize(scrollback)
	// Queries are for the client's own terminal to answer.
	go func(answers io.Reader) { _, _ = io.Copy(io.Discard, answers) }(s.emulator)
	observe := func(prefix, intermediate, final byte, note func(params ansi.Params, first int)) {
		s.emulator.RegisterCsiHandler(ansi.Command(prefix, intermediate, final), func(params ansi.Params) bool {
			first, _, _ := params.Param(0, 0)
			note(params, first)
			return false // the emulator's own handler follows
		})
	}
	observe('?', 0, 'h', func(params ansi.Params, _ int) { s.noteModes(params, true) })
	observe('?', 0, 'l', func(params ansi.Params, _ int) { s.noteModes(params, false) })
	observe(0, 0, 'm', func(params ansi.Params, _ int) { uv.ReadStyle(params, &s.pen) })
	observe(0, ' ', 'q', func(_ ansi.Params, style int) { s.cursor = ansi.SetCursorStyle(style) })
	observe(0, 0, 'r', func(params ansi.Params, top int) {
		bottom, _, _ := params.Param(1, 0)
		s.margins = ansi.SetTopBottomMargins(top, bottom)
	})
	observe('>', 0, 'm', func(params ansi.Params, resource int) {
		if level, _, _ := params.Param(1, 0); resource == 4 {
			s.otherKeys = fmt.Sprintf("\x1b[>4;%dm", level)
		}
	})
	observe('>', 0, 'u', func(_ ansi.Params, flags int) {
		s.keyboards = append(s.keyboards[max(0, len(s.keyboards)+1-maxKeyboards):], flags)
	})
	observe('<', 0, 'u', func(_ ansi.Params, n int) { s.keyboards = s.keyboards[:max(0, len(s.keyboards)-max(n, 1))] })
	s.emulator.RegisterEscHandler('=', func() bool { s.keypad = true; return false })
	s.emulator.RegisterEscHandler('>', func() bool { s.keypad = false; return false })
	s.emulator.RegisterEscHandler('c', func() bool {
		*s = screen{emulator: s.emulator, splitter: s.splitter, held: s.held, modes: map[ansi.DECMode]bool{}}
		return false
	})
	return s
}

func (s *screen) noteModes(params ansi.Params, set bool) {
	for _, param := range params {
		mode := ansi.DECMode(param.Param(0))
		if slices.Contains(restoredModes, mode) {
			s.modes[mode] = set
		} else if set && (mode == ansi.ModeAltScreen || mode == ansi.ModeAltScreenSaveCursor) && !s.emulator.IsAltScreen() {
			s.mainScreen = s.paint()
		}
	}
}

func (s *screen) write(output []byte) {
	whole := 0
	for i, b := range output {
		if s.splitter.Advance(b); s.splitter.State() == parser.GroundState {
			whole = len(s.held) + i + 1
		}
	}
	if s.held = append(s.held, output...); len(s.held)-whole > maxHeld {
		whole = len(s.held)
	}
	_, _ = s.emulator.Write(s.held[:whole])
	s.held = append(s.held[:0], s.held[whole:]...)
}

func (s *screen) resize(cols, rows int) {
	cols, rows = min(max(cols, 1), maxCols), min(max(rows, 1), maxRows)
	if cols == s.emulator.Width() && rows == s.emulator.Height() {
		return
	}
	// The emulator would cut the bottom off, where the prompt is. Terminals scroll instead.
	if over := s.emulator.CursorPosition().Y + 1 - rows; over > 0 && !s.emulator.IsAltScreen() {
		_, _ = s.emulator.WriteString(ansi.ScrollUp(over) + ansi.CursorUp(over))
	}
	s.emulator.Resize(cols, rows)
	s.margins = ""
}

// paint draws the screen that shows, from the top left corner of an empty one, and places the cursor.
func (s *screen) paint() string {
	var lines []string
	if !s.emulator.IsAltScreen() {
		for _, line := range s.emulator.Scrollback().Lines() {
			lines = append(lines, line.Render())
		}
	}
	lines = append(lines, strings.Split(s.emulator.Render(), "\n")...)
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, " ") // padding would wrap in a narrower window
	}
	out := strings.Join(lines, "\r\n")
	// Relative, so that the screen beneath is still right in a window of another height.
	cursor := s.emulator.CursorPosition()
	if up := s.emulator.Height() - 1 - cursor.Y; up > 0 {
		out += ansi.CursorUp(up)
	}
	return out + ansi.CursorHorizontalAbsolute(cursor.X+1)
}

// redraw returns what brings a terminal in its usual modes to this one's state.
func (s *screen) redraw() []byte {
	const blank = ansi.ResetStyle + ansi.CursorHomePosition + ansi.EraseEntireScreen
	out := blank
	if s.emulator.IsAltScreen() {
		out += s.mainScreen + ansi.SetModeAltScreenSaveCursor + blank
	}
	out += s.paint()
	if cursor := s.emulator.CursorPosition(); s.margins != "" {
		out += s.margins + ansi.CursorPosition(cursor.X+1, cursor.Y+1)
	}
	for _, mode := range slices.Sorted(maps.Keys(s.modes)) {
		if s.modes[mode] {
			out += ansi.SetMode(mode)
		} else if mode == ansi.ModeAutoWrap || mode == ansi.ModeTextCursorEnable {
			out += ansi.ResetMode(mode)
		}
	}
	if s.keypad {
		out += ansi.KeypadApplicationMode
	}
	for _, flags := range s.keyboards {
		out += ansi.PushKittyKeyboard(flags)
	}
	return append([]byte(out+s.otherKeys+s.cursor+s.pen.String()), s.held...)
}
