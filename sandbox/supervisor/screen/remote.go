package screen

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"time"
)

// Command is the supervisor's subcommand that calls Serve.
const Command = "screen"

const (
	// pipeTimeout is how long a screen's process may keep its terminal waiting before it is given up.
	pipeTimeout = 30 * time.Second
	maxFrame    = 8 << 20
)

// A frame is its kind, the length of its body, and the body.
const (
	outputFrame byte = iota
	sizeFrame
	redrawFrame // empty as a request
)

func writeFrame(w io.Writer, kind byte, body []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(body))), body...))
	return err
}

func readFrame(r io.Reader) (kind byte, body []byte, err error) {
	var head [5]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[1:])
	if size > maxFrame {
		return 0, nil, errors.New("the frame is too large")
	}
	body = make([]byte, size)
	_, err = io.ReadFull(r, body)
	return head[0], body, err
}

// Serve keeps a screen for the Remote at the other end, until that closes.
func Serve(in io.Reader, out io.Writer) error {
	frames := bufio.NewReader(in)
	s := newScreen(80, 24)
	for {
		kind, body, err := readFrame(frames)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		reply, ok := s.handleFrame(kind, body)
		if !ok {
			_ = s.emulator.InputPipe().(io.Closer).Close()
			s = newScreen(s.emulator.Width(), s.emulator.Height())
		}
		if kind == redrawFrame {
			if err := writeFrame(out, redrawFrame, reply[max(0, len(reply)-maxFrame):]); err != nil {
				return err
			}
		}
	}
}

// handleFrame reports false if the frame broke the emulator, which then costs the picture and nothing else.
func (s *screen) handleFrame(kind byte, body []byte) (reply []byte, ok bool) {
	defer func() { ok = recover() == nil }()
	switch kind {
	case outputFrame:
		s.write(body)
	case sizeFrame:
		s.resize(int(binary.BigEndian.Uint16(body)), int(binary.BigEndian.Uint16(body[2:])))
	case redrawFrame:
		reply = s.redraw()
	}
	return reply, true
}

// Remote is the near end of the pipes to a process that runs Serve. It is not safe for
// concurrent use. If that process fails, the terminal goes on and its redraws are empty.
type Remote struct{ To, From *os.File }

func (r Remote) send(kind byte, body []byte) {
	_ = r.To.SetWriteDeadline(time.Now().Add(pipeTimeout))
	if writeFrame(r.To, kind, body) != nil {
		r.Close()
	}
}

// Show adds a program's output.
func (r Remote) Show(output []byte) { r.send(outputFrame, output) }

// Resize follows the terminal's size.
func (r Remote) Resize(cols, rows uint16) {
	r.send(sizeFrame, binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, cols), rows))
}

// Redraw returns the bytes that paint all that has been shown.
func (r Remote) Redraw() []byte {
	r.send(redrawFrame, nil)
	_ = r.From.SetReadDeadline(time.Now().Add(pipeTimeout))
	_, picture, err := readFrame(r.From)
	if err != nil {
		r.Close()
		return nil
	}
	return picture
}

// Close ends the process.
func (r Remote) Close() { _, _ = r.To.Close(), r.From.Close() }
