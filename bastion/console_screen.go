package bastion

import (
	"cmp"
	"io"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	maxWindowSide = 4096 // cells
	maxTermValue  = 64   // bytes of TERM and the like
)

// clientScreen is what a client has said of its terminal.
type clientScreen struct {
	term  string
	size  control.WindowSize
	sizes chan control.WindowSize // holds only the latest, so a flood of them waits for nobody
}

// windowSize takes zero for a client that does not know its size.
func windowSize(cols, rows uint32) control.WindowSize {
	return control.WindowSize{Cols: int(min(cmp.Or(cols, 80), maxWindowSide)), Rows: int(min(cmp.Or(rows, 24), maxWindowSide))}
}

// newClientScreen returns nil for a pty-req that is malformed.
func newClientScreen(payload []byte) *clientScreen {
	var pty struct {
		Term                      string
		Cols, Rows, Width, Height uint32
		Modes                     string
	}
	if ssh.Unmarshal(payload, &pty) != nil {
		return nil
	}
	return &clientScreen{plain.Line(plain.Clip(pty.Term, maxTermValue)), windowSize(pty.Cols, pty.Rows), make(chan control.WindowSize, 1)}
}

func (s *clientScreen) resize(payload []byte) bool {
	var window struct{ Cols, Rows, Width, Height uint32 }
	if ssh.Unmarshal(payload, &window) != nil {
		return false
	}
	select {
	case <-s.sizes:
	default:
	}
	s.sizes <- windowSize(window.Cols, window.Rows)
	return true
}

func (s *clientScreen) with(in io.Reader, out io.Writer) *command.Screen {
	return &command.Screen{Term: s.term, Size: s.size, Resize: s.sizes, In: in, Out: out}
}

// noteColourVariable keeps the two variables that the gateway has a use for.
func noteColourVariable(env map[string]string, payload []byte) bool {
	var variable struct{ Name, Value string }
	if ssh.Unmarshal(payload, &variable) != nil || variable.Name != "NO_COLOR" && variable.Name != "COLORTERM" {
		return false
	}
	env[variable.Name] = plain.Clip(variable.Value, maxTermValue)
	return true
}

// rawKeys makes Ctrl-C an ordinary byte from its first Read on.
type rawKeys struct {
	keys    io.Reader
	makeRaw func()
}

func (r rawKeys) Read(p []byte) (int, error) {
	r.makeRaw()
	return r.keys.Read(p)
}
