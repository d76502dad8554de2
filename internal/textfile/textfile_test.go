package textfile

import (
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// However a text is saved, it is read the same.
func FuzzDecode(f *testing.F) {
	f.Add("A=Zoë 世界 🙂\n\n\tB\n")
	f.Add("\xff\xfe\x00")
	f.Fuzz(func(t *testing.T, text string) {
		if got := Decode([]byte(text)); strings.Contains(got, "\r") {
			t.Errorf("%q has a carriage return", got)
		}
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\r\x1a"+bom) {
			return
		}
		text = "#" + text // the first character is all that tells UTF-16 without a mark
		for name, saved := range map[string]encoding.Encoding{
			"UTF-8": unicode.UTF8, "UTF-8 with a mark": unicode.UTF8BOM,
			"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "unmarked UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
			"UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "unmarked UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			"UTF-32LE": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32BE": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				file, err := saved.NewEncoder().String(strings.ReplaceAll(text, "\n", end) + "\x1a")
				if got := Decode([]byte(file)); err != nil || got != text {
					t.Errorf("%q in %s with %q reads as %q, %v", text, name, end, got, err)
				}
			}
		}
	})
}

func TestDiagnose(t *testing.T) {
	for text, want := range map[string]string{
		"K\x00=\x00": "mixes encodings", "caf\xe9": "not UTF-8", "ï»¿K": "conversion", "„a“": "typographic quotes",
		"ssh–rsa": "typographic dash", "a\u200b": "U+200B", "a\u00a0b": "U+00A0", "Zoë's \"世界\"\t- x": "",
	} {
		if got := Diagnose(text); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
