package truststore

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"fmt"
	"slices"
)

// The PKCS #11 attributes and values of NSS's objects.
const (
	attrClass, attrToken, attrPrivate, attrLabel, attrValue = 0x0, 0x1, 0x2, 0x3, 0x11
	attrType, attrIssuer, attrSerial, attrSubject           = 0x80, 0x81, 0x82, 0x101
	attrServerAuth, attrClientAuth, attrSigning, attrEmail  = 0xce536358, 0xce536359, 0xce53635a, 0xce53635b
	attrStepUp, attrSHA1, attrMD5                           = 0xce536360, 0xce5363b4, 0xce5363b5

	classCertificate, classTrust = "\x00\x00\x00\x01", "\xce\x53\x43\x53"
	trustedAsCA, notTrusted      = "\xce\x53\x43\x52", "\xce\x53\x43\x53"
)

// nssColumns has every attribute that NSS asks of such objects, since a query for any other would fail.
var nssColumns = []uint32{
	attrClass, attrToken, attrPrivate, attrLabel, attrValue, attrType, attrIssuer, attrSerial, attrSubject,
	attrServerAuth, attrClientAuth, attrSigning, attrEmail, attrStepUp, attrSHA1, attrMD5,
	0x4, 0x8c, 0x100, 0x102, 0x170, 0x62c, 0x62d, 0x62e, 0x62f, 0x630, 0x631, 0x632, 0x635,
	0xce534351, 0xce534352, 0xce534358, 0xce534372, 0xce534373, 0xce534374,
}

// NSSModule is the entry of a pkcs11.txt with which NSS also reads the database in folder.
func NSSModule(folder string) string {
	return "library=libsoftokn3.so\nname=Postern gate\nparameters=configdir='sql:" + folder + "' tokenDescription='Postern gate' flags=readOnly,noKeyDB\n\n"
}

// NSSDatabase returns a cert9.db with as many of the set as fit in one page, which is about 30.
// It is for Chromium's builds that read no policy, such as Playwright's headless shell.
func (s Set) NSSDatabase() []byte {
	schema := "CREATE TABLE nssPublic (id"
	for _, column := range nssColumns {
		schema += fmt.Sprintf(", a%x", column)
	}
	var rows [][]byte
	for _, c := range s {
		serial, _ := asn1.Marshal(c.SerialNumber)
		sha1Sum, md5Sum := sha1.Sum(c.Raw), md5.Sum(c.Raw)
		for _, object := range []map[uint32]string{
			{attrClass: classCertificate, attrType: "\x00\x00\x00\x00", attrSubject: string(c.RawSubject), attrValue: string(c.Raw)},
			{
				attrClass: classTrust, attrSHA1: string(sha1Sum[:]), attrMD5: string(md5Sum[:]), attrStepUp: "\x00",
				attrServerAuth: trustedAsCA, attrClientAuth: notTrusted, attrSigning: notTrusted, attrEmail: notTrusted,
			},
		} {
			object[attrToken], object[attrPrivate], object[attrLabel] = "\x01", "\x00", c.Name()
			object[attrIssuer], object[attrSerial] = string(c.RawIssuer), string(serial)
			row := []cell{integer(len(rows) + 1)}
			for _, column := range nssColumns {
				row = append(row, blob(object[column]))
			}
			rows = append(rows, record(row...))
		}
	}
	return database("nssPublic", schema+")", rows)
}

// What follows writes SQLite's file format, as far as one small table needs it.

const minPage, maxPage = 4 << 10, 64 << 10

// A cell is one value of a row.
type cell struct {
	serialType int
	data       string
}

func integer(n int) cell { return cell{4, string(binary.BigEndian.AppendUint32(nil, uint32(n)))} }
func text(s string) cell { return cell{13 + 2*len(s), s} }

// blob is NULL if s is empty.
func blob(s string) cell {
	if s == "" {
		return cell{}
	}
	return cell{12 + 2*len(s), s}
}

func varint(n int) []byte {
	encoded := []byte{byte(n & 0x7f)}
	for n >>= 7; n > 0; n >>= 7 {
		encoded = slices.Insert(encoded, 0, byte(n)|0x80)
	}
	return encoded
}

// record takes so few cells that its header's size fits in one byte.
func record(cells ...cell) []byte {
	header, body := []byte{0}, []byte(nil)
	for _, c := range cells {
		header, body = append(header, varint(c.serialType)...), append(body, c.data...)
	}
	header[0] = byte(len(header))
	return append(header, body...)
}

func database(table, schema string, rows [][]byte) []byte {
	pageSize := minPage
	for pageSize < maxPage && pageSize < 2*len(slices.Concat(rows...)) {
		pageSize *= 2
	}
	file := make([]byte, 2*pageSize)
	// The page size, in which 1 stands for 64 KiB, then the format's versions and its fixed fractions.
	copy(file, append([]byte("SQLite format 3\x00"), byte(pageSize>>8), byte(pageSize>>16), 1, 1, 0, 64, 32, 32))
	const pages, schemaFormat, encoding, headerSize = 28, 44, 56, 100
	for offset, value := range map[int]uint32{pages: 2, schemaFormat: 4, encoding: 1} {
		binary.BigEndian.PutUint32(file[offset:], value)
	}
	fillLeaf(file[:pageSize], headerSize, [][]byte{record(text("table"), text(table), text(table), integer(2), text(schema))})
	fillLeaf(file[pageSize:], 0, rows)
	return file
}

// fillLeaf writes a table's page: a header at start, then the rows' offsets, and the rows from the end backward.
func fillLeaf(page []byte, start int, rows [][]byte) {
	const tableLeaf, spare = 13, 64 // a row within 35 bytes of the page's size would need another page
	end := len(page)
	page[start] = tableLeaf
	for i, row := range rows {
		row, pointer := slices.Concat(varint(len(row)), varint(i+1), row), start+8+2*i
		if end-len(row) < pointer+spare {
			break
		}
		end -= copy(page[end-len(row):], row)
		binary.BigEndian.PutUint16(page[pointer:], uint16(end))
		binary.BigEndian.PutUint16(page[start+3:], uint16(i+1))
		binary.BigEndian.PutUint16(page[start+5:], uint16(end))
	}
}
