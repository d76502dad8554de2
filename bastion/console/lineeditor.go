package console

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"golang.org/x/term"

	"github.com/postern-ssh/postern/bastion/command"
)

const keyCtrlD = 0x04

// newLineEditor can read on after Ctrl-D, as a question after a pasted file needs. A term.Terminal would answer EOF for ever.
func newLineEditor(in io.Reader, out io.Writer) command.Terminal {
	streams := struct {
		io.Reader
		io.Writer
	}{upToCtrlD{bufio.NewReader(in)}, out}
	editor := term.NewTerminal(streams, "")
	return func(prompt string, secret bool) (line string, err error) {
		if secret {
			line, err = editor.ReadPassword(prompt)
		} else {
			editor.SetPrompt(prompt)
			line, err = editor.ReadLine()
		}
		if errors.Is(err, io.EOF) {
			editor = term.NewTerminal(streams, "")
		}
		return line, err
	}
}

// upToCtrlD keeps what was typed ahead, after a Ctrl-D, for the next Read.
type upToCtrlD struct{ keys *bufio.Reader }

func (u upToCtrlD) Read(p []byte) (int, error) {
	if _, err := u.keys.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := u.keys.Peek(u.keys.Buffered())
	if at := bytes.IndexByte(ahead, keyCtrlD); at >= 0 {
		p = p[:min(len(p), at+1)]
	}
	return u.keys.Read(p)
}
