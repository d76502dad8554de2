//go:build linux

package sftpd

import (
	"encoding/binary"
	"strings"
)

// Packet types, from draft-ietf-secsh-filexfer-02.
const (
	typeInit = iota + 1
	typeVersion
	typeOpen
	typeClose
	typeRead
	typeWrite
	typeLstat
	typeFstat
	typeSetstat
	typeFsetstat
	typeOpendir
	typeReaddir
	typeRemove
	typeMkdir
	typeRmdir
	typeRealpath
	typeStat
	typeRename
	typeReadlink
	typeSymlink

	typeStatus        = 101
	typeHandle        = 102
	typeData          = 103
	typeName          = 104
	typeAttrs         = 105
	typeExtended      = 200
	typeExtendedReply = 201
)

// A request is the unread part of a packet. A field that is not all there reads as zero and sets
// err, so a handler reads all its fields and checks once, before it acts.
type request struct {
	rest  []byte
	err   error
	reply *reply
}

func (r *request) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.rest, r.err = nil, statusBadMessage
		return nil
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *request) uint32() uint32 {
	if field := r.take(4); field != nil {
		return binary.BigEndian.Uint32(field)
	}
	return 0
}

func (r *request) uint64() uint64 {
	return uint64(r.uint32())<<32 | uint64(r.uint32())
}

// bytes is valid until the next packet is read.
func (r *request) bytes() []byte { return r.take(r.uint32()) }

// string takes any bytes but NUL: file names need not be UTF-8.
func (r *request) string() string {
	text := string(r.bytes())
	if strings.IndexByte(text, 0) >= 0 {
		r.err = statusBadMessage
	}
	return text
}

// A reply builds one packet in a buffer that is kept between packets.
type reply struct {
	id  uint32
	buf []byte
}

func (p *reply) reset(id uint32) { p.id, p.buf = id, p.buf[:0] }
func (p *reply) empty() bool     { return len(p.buf) == 0 }

// begin discards whatever was built before.
func (p *reply) begin(kind byte) {
	p.buf = append(p.buf[:0], 0, 0, 0, 0, kind)
	p.uint32(p.id)
}

func (p *reply) uint32(v uint32) { p.buf = binary.BigEndian.AppendUint32(p.buf, v) }
func (p *reply) uint64(v uint64) { p.buf = binary.BigEndian.AppendUint64(p.buf, v) }

func (p *reply) string(text string) {
	p.uint32(uint32(len(text)))
	p.buf = append(p.buf, text...)
}

// sized appends a string that fill builds in place.
func (p *reply) sized(fill func()) {
	p.uint32(0)
	start := len(p.buf)
	fill()
	binary.BigEndian.PutUint32(p.buf[start-4:], uint32(len(p.buf)-start))
}

func (p *reply) status(code status) {
	p.begin(typeStatus)
	p.uint32(uint32(code))
	p.string(code.Error())
	p.string("") // language
}

// name answers with a single path that has no attributes.
func (p *reply) name(path string) {
	p.begin(typeName)
	p.uint32(1)
	p.string(path)
	p.string(path)
	p.uint32(0)
}

func (p *reply) finish() []byte {
	binary.BigEndian.PutUint32(p.buf, uint32(len(p.buf)-4))
	return p.buf
}
