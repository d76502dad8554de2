// Package textfile reads text as editors and shells on any system save it.
package textfile

import (
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const bom = "\ufeff"

// Decode returns data as UTF-8 with LF line ends and no byte-order marks. Bytes
// in a legacy code page are left as they are, for the caller to check.
func Decode(data []byte) string {
	text := string(data)
	if enc := wideEncoding(text); enc != nil {
		// These decoders replace what is malformed, and never fail.
		text, _ = enc.NewDecoder().String(text)
	}
	text = strings.TrimRight(text, "\x1a") // with which Windows' copy ends a file
	// Files joined with cat carry a mark at the start of each part.
	return strings.NewReplacer(bom, "", "\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and UTF-16 without
// one by the zero half of a first character that is ASCII.
func wideEncoding(s string) encoding.Encoding {
	switch {
	case strings.HasPrefix(s, "\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(s, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(s) < 2:
		return nil
	case strings.HasPrefix(s, "\xff\xfe"), s[0] != 0 && s[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case strings.HasPrefix(s, "\xfe\xff"), s[0] == 0 && s[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
