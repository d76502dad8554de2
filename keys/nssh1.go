package keys

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxHello = 1024
	// maxNonces allows 800 links a second to one side for a whole default skew.
	maxNonces = 1 << 18
)

// ErrRefused is a supervisor's ERR.
var ErrRefused = errors.New("the supervisor refused the NSSH1 handshake: its key is different or its clock is wrong")

// Hello returns the line that opens a link.
func (s Side) Hello(now time.Time) string {
	stamp, nonce := strconv.FormatInt(now.Unix(), 10), rand.Text()
	return fmt.Sprintf("NSSH1 %s %s %s %s\n", s.Token, stamp, nonce, s.mac(s.Token, stamp, nonce))
}

func (s Side) mac(token, stamp, nonce string) string {
	h := hmac.New(sha256.New, s.Key)
	h.Write([]byte(token + "|" + stamp + "|" + nonce))
	return hex.EncodeToString(h.Sum(nil))
}

// Greet performs the gateway's half of NSSH1. The caller sets the deadline.
func (s Side) Greet(conn io.ReadWriter, now time.Time) error {
	if _, err := io.WriteString(conn, s.Hello(now)); err != nil {
		return err
	}
	answer, err := readLine(conn)
	if err == nil && answer != "OK" {
		return ErrRefused
	}
	return err
}

// Verifier is the supervisor's half of NSSH1.
type Verifier struct {
	side Side
	skew time.Duration

	mu    sync.Mutex
	seen  map[string]time.Time // nonce → when its timestamp stops being acceptable
	sweep time.Time            // when to forget expired nonces next
}

// NewVerifier accepts hellos for side whose timestamp is within skew.
func NewVerifier(side Side, skew time.Duration) *Verifier {
	return &Verifier{side: side, skew: skew, seen: map[string]time.Time{}}
}

// Answer reads a hello and replies OK or ERR. The caller sets the deadline.
func (v *Verifier) Answer(conn io.ReadWriter, now time.Time) error {
	line, err := readLine(conn)
	if err == nil {
		err = v.verify(line, now)
	}
	if err != nil {
		_, _ = io.WriteString(conn, "ERR\n")
		return err
	}
	_, err = io.WriteString(conn, "OK\n")
	return err
}

func (v *Verifier) verify(line string, now time.Time) error {
	fields := strings.Split(line, " ")
	if len(fields) != 5 || fields[0] != "NSSH1" || fields[3] == "" {
		return errors.New("malformed hello")
	}
	token, stamp, nonce, mac := fields[1], fields[2], fields[3], fields[4]
	if !hmac.Equal([]byte(mac), []byte(v.side.mac(token, stamp, nonce))) || token != v.side.Token {
		return errors.New("wrong signature")
	}
	seconds, err := strconv.ParseInt(stamp, 10, 64)
	signed := time.Unix(seconds, 0)
	if err != nil || now.Sub(signed).Abs() > v.skew {
		return errors.New("the timestamp is outside the allowed skew")
	}

	v.mu.Lock()
	defer v.mu.Unlock()
	if now.After(v.sweep) {
		for old, expiry := range v.seen {
			if now.After(expiry) {
				delete(v.seen, old)
			}
		}
		v.sweep = now.Add(v.skew / 10)
	}
	if _, replayed := v.seen[nonce]; replayed {
		return errors.New("replayed nonce")
	}
	if len(v.seen) >= maxNonces {
		return errors.New("too many recent links")
	}
	v.seen[strings.Clone(nonce)] = signed.Add(v.skew)
	return nil
}

// readLine takes one byte at a time, because what follows the line belongs to SSH.
func readLine(r io.Reader) (string, error) {
	line := make([]byte, maxHello)
	for i := range line {
		if _, err := io.ReadFull(r, line[i:i+1]); err != nil {
			return "", err
		}
		if line[i] == '\n' {
			return string(line[:i]), nil
		}
	}
	return "", errors.New("the handshake line is too long")
}
