package link

import (
	"errors"
	"io"
	"math"
	"sync"
	"sync/atomic"
)

// idleBuffer is what a stream waits with, as most do nearly all the time.
const idleBuffer = 512

// A stream that fills its buffer borrows the next larger one, and keeps it while the smaller would not do.
// It also keeps it while its receiver stalls, so the largest, which only saves system calls, is rationed.
var pumpBuffers = []*bufferPool{{size: 32 << 10, most: math.MaxInt32}, {size: batchSize, most: 64}}

type bufferPool struct {
	size int
	most int32 // on loan at once
	lent atomic.Int32
	free sync.Pool
}

// get returns nil if too many are on loan.
func (p *bufferPool) get() *[]byte {
	if p.lent.Add(1) > p.most {
		p.lent.Add(-1)
		return nil
	}
	if buffer, ok := p.free.Get().(*[]byte); ok {
		return buffer
	}
	return new(make([]byte, p.size))
}

func (p *bufferPool) put(buffer *[]byte) {
	p.free.Put(buffer)
	p.lent.Add(-1)
}

// Pump is io.Copy with a buffer that follows the stream's pace. It returns nil at the EOF of src.
func Pump(dst io.Writer, src io.Reader) error {
	err := pump(dst, src, make([]byte, idleBuffer), 0, pumpBuffers)
	if errors.Is(err, errSourceEnded) {
		return nil
	}
	return err
}

// errSourceEnded tells the source's EOF from the io.EOF that a write to a closed channel returns.
var errSourceEnded = errors.New("source ended")

// pump returns nil after a read of fewer than atLeast bytes.
func pump(dst io.Writer, src io.Reader, buffer []byte, atLeast int, larger []*bufferPool) error {
	for {
		n, err := src.Read(buffer)
		if n > 0 {
			if _, err := dst.Write(buffer[:n]); err != nil {
				return err
			}
		}
		switch {
		case errors.Is(err, io.EOF):
			return errSourceEnded
		case err != nil || n < atLeast:
			return err
		case n == len(buffer) && len(larger) > 0:
			next := larger[0].get()
			if next == nil {
				continue
			}
			err := pump(dst, src, *next, len(buffer), larger[1:])
			larger[0].put(next)
			if err != nil {
				return err
			}
		}
	}
}
