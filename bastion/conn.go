package bastion

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
)

// clientConn is a client's TCP connection, which notes when the client last sent anything.
type clientConn struct {
	net.Conn
	socket  net.Conn // what Conn wraps
	opened  time.Time
	hasRead atomic.Bool
	readAt  atomic.Int64 // a Duration since opened, which keeps to the monotonic clock
	// quickReads counts down the reads that are acknowledged at once. Only x/crypto's reader touches it.
	quickReads int
}

// loginReads covers the handshake and the opening of a session, provided that
// reads are batched: x/crypto by itself would use them all up on the banner, a byte at a time.
const loginReads = 32

func newClientConn(conn net.Conn) *clientConn {
	return &clientConn{Conn: link.RawConn(conn), socket: conn, opened: time.Now(), quickReads: loginReads}
}

func (c *clientConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.hasRead.Store(true)
		c.readAt.Store(int64(time.Since(c.opened)))
		// OpenSSH leaves Nagle on until its session starts, so each delayed ACK stalls a login by 40 ms.
		if c.quickReads > 0 {
			c.quickReads--
			quickAck(c.socket)
		}
	}
	return n, err
}

func (c *clientConn) lastRead() time.Time { return c.opened.Add(time.Duration(c.readAt.Load())) }
