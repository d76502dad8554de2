package podproto

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// An exec stream ends its output only when the process exits, and the proxies on
// its way may then drop what they still hold. So the bridge frames its output,
// marks the end itself, and stays until the gateway has closed its input.
//
// A frame is a 16-bit length and that many bytes. An empty frame comes first,
// to say that the bridge is connected, and last.
const (
	headerSize = 2
	maxFrame   = 32<<10 - headerSize // fills one buffer of io.Copy, which carries it
)

// WriteFrames copies all of from to out in frames. It returns only errors of out.
func WriteFrames(out io.Writer, from io.Reader) error {
	var empty [headerSize]byte
	if _, err := out.Write(empty[:]); err != nil {
		return err
	}
	frame := make([]byte, headerSize+maxFrame)
	for ended := false; !ended; {
		n, err := from.Read(frame[headerSize:])
		if ended = err != nil; n == 0 {
			continue
		}
		binary.BigEndian.PutUint16(frame, uint16(n))
		if _, err := out.Write(frame[:headerSize+n]); err != nil {
			return err
		}
	}
	_, err := out.Write(empty[:])
	return err
}

// Frames reads what WriteFrames wrote. It gives io.EOF only at the end mark.
type Frames struct {
	from  io.Reader
	left  int
	ended bool
}

// OpenFrames returns once the bridge is connected.
func OpenFrames(from io.Reader) (*Frames, error) {
	f := &Frames{from: from}
	if err := f.readHeader(); err != nil {
		return nil, err
	} else if f.left != 0 {
		return nil, errors.New("something other than the bridge answered")
	}
	return f, nil
}

func (f *Frames) readHeader() error {
	var header [headerSize]byte
	if _, err := io.ReadFull(f.from, header[:]); err != nil {
		return unexpectedEOF(err)
	}
	f.left = int(binary.BigEndian.Uint16(header[:]))
	return nil
}

func (f *Frames) Read(p []byte) (int, error) {
	if f.left == 0 && !f.ended {
		if err := f.readHeader(); err != nil {
			return 0, err
		}
		f.ended = f.left == 0
	}
	if f.ended {
		return 0, io.EOF
	}
	n, err := f.from.Read(p[:min(len(p), f.left)])
	f.left -= n
	return n, unexpectedEOF(err)
}

func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the exec stream: %w", io.ErrUnexpectedEOF)
	}
	return err
}
