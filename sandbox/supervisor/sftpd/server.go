//go:build linux

// Package sftpd serves version 3 of SFTP with the behaviour and extensions of OpenSSH's sftp-server.
//
// It reaches whatever its process can, /proc/self/mem included, so it must run in a process of
// its own and never in the supervisor's.
package sftpd

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	protocolVersion = 3

	// The limits on sizes are sftp-server's, which clients assume.
	maxPacket  = 256 << 10
	maxData    = maxPacket - 1024
	maxHandles = 4096
)

// A server answers one request at a time, in order. Clients rely on that when they send a write
// and a stat without waiting in between.
type server struct {
	files      *openFiles
	handlers   map[byte]handler
	extensions []extension
	reply      reply // reused for every request
}

// A handler reads its arguments, and either fills r.reply or leaves it to become a status.
type handler func(r *request) error

func newServer(home string) *server {
	p := paths{home: home}
	p.start, _ = canonical(".") // if it is gone, so is every relative path
	f := &openFiles{paths: p, names: new(nameCache), handles: make(map[uint32]*handle)}
	s := &server{files: f, extensions: extensions(p, f)}
	s.handlers = map[byte]handler{
		typeOpen:     f.open,
		typeClose:    f.close,
		typeRead:     f.read,
		typeWrite:    f.write,
		typeLstat:    p.lstat,
		typeFstat:    f.fstat,
		typeSetstat:  p.setstat,
		typeFsetstat: f.fsetstat,
		typeOpendir:  f.opendir,
		typeReaddir:  f.readdir,
		typeRemove:   p.remove,
		typeMkdir:    p.mkdir,
		typeRmdir:    p.rmdir,
		typeRealpath: p.realpath,
		typeStat:     p.stat,
		typeRename:   p.rename,
		typeReadlink: p.readlink,
		typeSymlink:  p.symlink,
		typeExtended: s.extended,
	}
	return s
}

// Serve answers requests until in ends, and then returns nil. Relative paths start in the working
// directory, except those whose first name starts with a dot and exists only in home.
func Serve(in io.Reader, out io.Writer, home string) error {
	s := newServer(home)
	defer s.files.closeAll()
	packets := bufio.NewReaderSize(in, 32<<10)
	buf := make([]byte, maxPacket)
	for first := true; ; first = false {
		packet, err := readPacket(packets, buf)
		// A client that is interrupted stops in mid-packet, which is no failure of ours.
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil
		}
		if err != nil {
			return err
		}
		switch kind := packet[0]; {
		case kind == typeInit:
			s.greet()
		case first:
			return fmt.Errorf("the first SFTP packet has type %d, not INIT", kind)
		default:
			s.answer(kind, &request{rest: packet[1:], reply: &s.reply})
		}
		if _, err := out.Write(s.reply.finish()); err != nil {
			return fmt.Errorf("send an SFTP reply: %w", err)
		}
	}
}

// readPacket returns at least a type and an id.
func readPacket(in io.Reader, buf []byte) ([]byte, error) {
	if _, err := io.ReadFull(in, buf[:4]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(buf)
	if size < 5 || size > maxPacket {
		return nil, fmt.Errorf("an SFTP packet of %d bytes is outside 5 to %d", size, maxPacket)
	}
	_, err := io.ReadFull(in, buf[:size])
	return buf[:size], err
}

func (s *server) greet() {
	s.reply.reset(protocolVersion) // The version stands where other replies have their id.
	s.reply.begin(typeVersion)
	for _, e := range s.extensions {
		s.reply.string(e.name)
		s.reply.string(e.version)
	}
}

func (s *server) answer(kind byte, r *request) {
	s.reply.reset(r.uint32())
	var err error = statusUnsupported
	if handle, ok := s.handlers[kind]; ok {
		err = handle(r)
	}
	if err != nil || s.reply.empty() {
		s.reply.status(statusOf(err))
	}
}
