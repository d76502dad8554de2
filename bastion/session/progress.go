package session

import "bytes"

const maxProgress = 1024 // writes

// Progress queues progress messages for one client. A slow client loses some,
// and so delays nobody else who waits for the same workspace.
type Progress chan []byte

// NewProgress returns an empty queue.
func NewProgress() Progress { return make(Progress, maxProgress) }

// Write never blocks.
func (q Progress) Write(p []byte) (int, error) {
	select {
	case q <- bytes.Clone(p):
	default:
	}
	return len(p), nil
}
