package tty

import (
	"bytes"
	"context"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"
	uv "github.com/charmbracelet/ultraviolet"
	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

const (
	// escapeWait tells the Esc key from the start of a sequence; sequenceWait is for one that is surely unfinished.
	escapeWait   = 50 * time.Millisecond
	sequenceWait = time.Second
	// pasteWait is long because the rest of a paste that timed out would be read as keys.
	pasteWait      = 10 * time.Second
	backgroundWait = 500 * time.Millisecond

	maxSequence = 256
	maxPaste    = 512 << 10
)

// Paste is pasted text. It holds at most one byte over maxPaste, which no field accepts.
type Paste string

// event returns the event that starts at offset, with its length, and consumes nothing.
func (k *keyboard) event(ctx context.Context, offset int) (uv.Event, int, error) {
	typed, err := k.peek(ctx, offset)
	if err != nil {
		return nil, 0, err
	}
	var decoder uv.EventDecoder
	for expired := false; ; {
		head := typed[offset:min(len(typed), offset+maxSequence)]
		// Only a sequence or an editing key with Alt goes on after ESC. Anything else is two keys in one packet.
		if len(head) > 1 && head[0] == ansi.ESC && !strings.ContainsRune("[O]bf\x7f", rune(head[1])) {
			return uv.KeyPressEvent{Code: uv.KeyEscape}, 1, nil
		}
		n, event := decoder.Decode(head)
		_, unknown := event.(uv.UnknownEvent)
		wait := sequenceWait
		if head[0] == ansi.ESC && len(head) <= 2 {
			unknown, wait = true, escapeWait
		}
		if unfinished := unknown && n == len(head) || !utf8.FullRune(head); !unfinished || expired || len(head) == maxSequence {
			return event, max(n, 1), nil
		}
		typed, expired = k.more(ctx, len(typed), wait)
	}
}

func (k *keyboard) more(ctx context.Context, known int, wait time.Duration) (typed []byte, expired bool) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	typed, _ = k.peek(ctx, known)
	return typed, len(typed) == known
}

// next consumes input up to the next key, paste or report of the background.
func (k *keyboard) next(ctx context.Context) (tea.Msg, error) {
	for {
		event, n, err := k.event(ctx, 0)
		if err != nil {
			return nil, err
		}
		k.consume(0, n)
		switch event := event.(type) {
		case uv.KeyPressEvent:
			if event.String() == "ctrl+j" { // Enter, when typed before ssh made the terminal raw
				return tea.KeyPressMsg{Code: tea.KeyEnter}, nil
			}
			return tea.KeyPressMsg(event), nil
		case uv.PasteStartEvent:
			return k.paste(ctx), nil
		case uv.BackgroundColorEvent:
			return backgroundOf(event), nil
		}
	}
}

func (k *keyboard) paste(ctx context.Context) Paste {
	var kept []byte
	for known := 0; ; {
		typed, expired := k.more(ctx, known, pasteWait)
		body, _, done := bytes.Cut(typed, []byte(ansi.BracketedPasteEnd))
		used := len(body)
		if done {
			used += len(ansi.BracketedPasteEnd)
		} else if !expired { // the end's marker may be cut in two
			known = min(len(body), len(ansi.BracketedPasteEnd))
			used -= known
			body = body[:used]
		}
		kept = append(kept, body[:min(len(body), maxPaste+1-len(kept))]...)
		k.consume(0, used)
		if done || expired {
			return Paste(kept)
		}
	}
}

func backgroundOf(event uv.BackgroundColorEvent) text.Background {
	if event.IsDark() {
		return text.Dark
	}
	return text.Light
}

// askBackground asks the terminal for its background, and leaves what the user typed meanwhile. Every
// terminal answers the second question, so there is no wait for one that ignores the first.
func (k *keyboard) askBackground(ctx context.Context, out io.Writer) (bg text.Background) {
	_, _ = io.WriteString(out, ansi.RequestBackgroundColor+ansi.RequestPrimaryDeviceAttributes)
	ctx, cancel := context.WithTimeout(ctx, backgroundWait)
	defer cancel()
	for offset := 0; ; {
		event, n, err := k.event(ctx, offset)
		if err != nil {
			return bg
		}
		switch event := event.(type) {
		case uv.BackgroundColorEvent:
			k.consume(offset, n)
			bg = backgroundOf(event)
		case uv.PrimaryDeviceAttributesEvent:
			k.consume(offset, n)
			return bg
		default:
			offset += n
		}
	}
}
