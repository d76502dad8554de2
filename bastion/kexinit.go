package bastion

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"regexp"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
)

const maxKexInit = 8 << 10 // a banner and a KEXINIT; OpenSSH's are under 2 KiB

// kexInit is the list of algorithms that a client offers (RFC 4253, 7.1). It is empty if the client has not sent one in time.
type kexInit struct {
	Cookie                                 [16]byte `sshtype:"20"`
	Exchanges, HostKeys, Inbound, Outbound []string
	Rest                                   []byte `ssh:"rest"`
}

// addFallbackHostKey offers the ECDSA key only to a client that could not connect without it. Go's
// client, for one, prefers ECDSA whatever it has pinned, and would take the gateway for an impostor.
func (k kexInit) addFallbackHostKey(config *ssh.ServerConfig, host ssh.Signer) {
	fallback := keys.FallbackHostKey(host)
	if fallback != nil && slices.Contains(k.HostKeys, ssh.KeyAlgoECDSA256) && !slices.Contains(k.HostKeys, ssh.KeyAlgoED25519) {
		config.AddHostKey(fallback)
	}
}

// sendsKexInitFirst matches the banners of clients that have builds without Ed25519, and that send
// their KEXINIT without waiting. Some others, such as SSH.NET before 2023, wait for the server's.
var sendsKexInitFirst = regexp.MustCompile(`^SSH-2\.0-(OpenSSH|JSCH|APACHE-SSHD|libssh2|libssh_0\.(9|\d\d)|Go\b)`)

func kexInitTimeout(banner []byte) time.Duration {
	if sendsKexInitFirst.Match(banner) {
		return silenceTimeout // a cold JVM takes seconds
	}
	return nearbyRoundTrip
}

// peekKexInit reads what the client offers before the gateway makes its own offer. The handshake must
// go on over the result, which replays what was read, and meets any error again. Both sides sign both
// offers, so the peek lets nobody in between choose an algorithm.
func peekKexInit(conn net.Conn, version string, timeout func(banner []byte) time.Duration) (net.Conn, kexInit) {
	sent, _ := io.WriteString(conn, version+"\r\n") // a client sends its KEXINIT only after this
	ahead := &readAhead{done: make(chan struct{})}
	client := bufio.NewReader(io.LimitReader(io.TeeReader(conn, &ahead.buffer), maxKexInit))
	banner, err := client.ReadBytes('\n')
	ahead.buffer.Next(len(banner))
	replay := &replayConn{Conn: conn, input: io.MultiReader(bytes.NewReader(banner), ahead, conn), sent: sent}

	// Not under a deadline, which a WebSocket does not survive.
	var offer kexInit
	go func() {
		defer close(ahead.done)
		if err == nil {
			offer = readKexInit(client)
		}
	}()
	select {
	case <-ahead.done:
		return replay, offer
	case <-time.After(timeout(banner)):
		return replay, kexInit{}
	}
}

// readKexInit reads one packet in the clear (RFC 4253, 6).
func readKexInit(client io.Reader) (k kexInit) {
	var length uint32
	if binary.Read(client, binary.BigEndian, &length) != nil || length < 2 || length > maxKexInit {
		return kexInit{}
	}
	packet := make([]byte, length)
	if _, err := io.ReadFull(client, packet); err != nil || ssh.Unmarshal(packet[1:], &k) != nil {
		return kexInit{}
	}
	return k
}

// readAhead is what followed the client's banner. Until done is closed, the peek owns it and the connection's input.
type readAhead struct {
	buffer bytes.Buffer
	done   chan struct{}
}

func (r *readAhead) Read(p []byte) (int, error) {
	<-r.done
	return r.buffer.Read(p)
}

// replayConn is a connection on which the handshake starts over.
type replayConn struct {
	net.Conn
	input io.Reader
	sent  int // bytes at the start of the output that the client already has
}

func (r *replayConn) Read(p []byte) (int, error) { return r.input.Read(p) }

func (r *replayConn) Write(p []byte) (int, error) {
	skip := min(r.sent, len(p))
	r.sent -= skip
	if skip == len(p) {
		return skip, nil
	}
	n, err := r.Conn.Write(p[skip:])
	return skip + n, err
}
