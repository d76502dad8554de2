package tty

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"unicode"

	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
)

// decodeAll runs on a fake clock, so that no wait for the rest of a sequence depends on the machine's load.
func decodeAll(t *testing.T, in io.Reader) (got []string) {
	synctest.Test(t, func(t *testing.T) {
		k := newKeyboard(t.Context(), in)
		for {
			msg, err := k.next(t.Context())
			if err != nil {
				return
			}
			got = append(got, fmt.Sprint(msg))
		}
	})
	return got
}

func TestKeysDecodeHoweverTheyAreCut(t *testing.T) {
	for typed, want := range map[string][]string{
		"a\x1b[B\r\n":                         {"a", "down", "enter", "enter"},
		"é\x1bOA\x1b[Z":                       {"é", "up", "shift+tab"},
		"\x1bj\x1b\x1b":                       {"esc", "j", "esc", "esc"},
		"\x1b[200~d\x1b[20y\x1b[201~q":        {"d\x1b[20y", "q"},
		"\x1b[200~never ends":                 {"never ends"},
		"\x1b]11;rgb:ffff/ffff/ffff\x1b\\x":   {fmt.Sprint(text.Light), "x"},
		"\x1b[?62;4c\x1b[<0;1;1M\x1b[I\xffok": {"o", "k"},
	} {
		for _, in := range []io.Reader{strings.NewReader(typed), iotest.OneByteReader(strings.NewReader(typed))} {
			if got := decodeAll(t, in); !slices.Equal(got, want) {
				t.Errorf("%q gave %q, want %q", typed, got, want)
			}
		}
	}
}

func TestAHugePasteIsCutAndStaysAPaste(t *testing.T) {
	got := decodeAll(t, strings.NewReader("\x1b[200~"+strings.Repeat("dy", 2*maxPaste)+"\x1b[201~q"))
	if len(got) != 2 || len(got[0]) != maxPaste+1 || got[1] != "q" {
		t.Errorf("got %d events, the first of %d bytes", len(got), len(got[0]))
	}
}

func TestAReadLeftOverFromAShellStealsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, user := io.Pipe()
		defer user.Close()
		k := newKeyboard(t.Context(), in)
		ctx, end := context.WithCancel(t.Context())
		shell := k.forShell(ctx, func() { t.Error("Ctrl-C interrupted a shell that was reading") })
		var received []byte
		go func() { received, _ = io.ReadAll(shell) }()
		synctest.Wait()
		_, _ = io.WriteString(user, "exit\x03")
		synctest.Wait()
		end()
		_, _ = io.WriteString(user, "q")
		synctest.Wait()
		if msg, _ := k.next(t.Context()); string(received) != "exit\x03" || fmt.Sprint(msg) != "q" {
			t.Errorf("the shell got %q, and the menu %v", received, msg)
		}
	})
}

func TestAskingForTheBackgroundLeavesWhatWasTyped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := newKeyboard(t.Context(), strings.NewReader("a\x1b]11;rgb:0000/0000/0000\ab\x1b[?62cc"))
		if bg := k.askBackground(t.Context(), io.Discard); bg != text.Dark || string(k.buffer) != "abc" {
			t.Errorf("the background is %v, and %q is left", bg, k.buffer)
		}
	})
}

// However the network cuts what is typed, the keys are the same, and a paste is never keys.
func FuzzKeyboard(f *testing.F) {
	f.Add("a\x1b[B\r\né\x1bOA\x1b\x1bj\x1b]11;rgb:ff/ff/ff\a\x1b[?62c")
	f.Fuzz(func(t *testing.T, typed string) {
		if len(typed) > 1024 {
			return
		}
		// A letter and its accent are one key only if they come together.
		ascii := !strings.ContainsFunc(typed, func(r rune) bool { return r > unicode.MaxASCII })
		if whole, cut := decodeAll(t, strings.NewReader(typed)), decodeAll(t, iotest.OneByteReader(strings.NewReader(typed))); ascii && !slices.Equal(whole, cut) {
			t.Errorf("%q is %q whole, and %q cut", typed, whole, cut)
		}
		body, _, _ := strings.Cut(typed, ansi.BracketedPasteEnd)
		if got := decodeAll(t, iotest.HalfReader(strings.NewReader(ansi.BracketedPasteStart+body+ansi.BracketedPasteEnd+"q"))); !slices.Equal(got, []string{body, "q"}) {
			t.Errorf("pasting %q gives %q", body, got)
		}
	})
}

func TestTheSizeIsBounded(t *testing.T) {
	terminal := New(t.Context(), Client{In: strings.NewReader(""), Size: control.WindowSize{Cols: 1 << 20, Rows: 1 << 20}})
	if size := terminal.Size(); size.Width != MaxWidth || size.Height != MaxHeight {
		t.Errorf("the size is %v", size)
	}
}
