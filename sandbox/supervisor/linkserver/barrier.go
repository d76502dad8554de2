package linkserver

import (
	"io"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
)

// withBarrier makes a channel send a link.Barrier before its exit status.
type withBarrier struct{ ssh.NewChannel }

func (o withBarrier) Accept() (ssh.Channel, <-chan *ssh.Request, error) {
	channel, requests, err := o.NewChannel.Accept()
	if err != nil {
		return nil, nil, err
	}
	return &countedChannel{Channel: channel, stdout: counted{ReadWriter: channel}, stderr: counted{ReadWriter: channel.Stderr()}}, requests, nil
}

type counted struct {
	io.ReadWriter
	written atomic.Uint64
}

func (c *counted) Write(p []byte) (int, error) {
	n, err := c.ReadWriter.Write(p)
	c.written.Add(uint64(n))
	return n, err
}

type countedChannel struct {
	ssh.Channel
	stdout, stderr counted
}

func (c *countedChannel) Write(p []byte) (int, error) { return c.stdout.Write(p) }
func (c *countedChannel) Stderr() io.ReadWriter       { return &c.stderr }

func (c *countedChannel) SendRequest(name string, wantReply bool, payload []byte) (bool, error) {
	if name == "exit-status" || name == "exit-signal" {
		barrier := link.Barrier{Stdout: c.stdout.written.Load(), Stderr: c.stderr.written.Load()}
		if _, err := c.Channel.SendRequest(link.BarrierRequest, false, ssh.Marshal(barrier)); err != nil {
			return false, err
		}
	}
	return c.Channel.SendRequest(name, wantReply, payload)
}
