package inference

import (
	"bytes"
	"encoding/hex"
	"iter"
	"strconv"
	"unicode/utf8"
)

// These functions take valid JSON, and work on parts of it in place. Decoding
// into maps or slices would cost 50 times the size of a text of tiny elements.

const space = " \t\r\n"

// valueEnd returns the length of the value that text starts with.
func valueEnd(text []byte) int {
	if c := text[0]; c != '"' && c != '{' && c != '[' {
		return bytes.IndexAny(text, ",]}"+space)
	}
	for i, depth := 0, 0; ; i++ {
		switch text[i] {
		case '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		if depth == 0 {
			return i + 1
		}
	}
}

// next splits off the next name or value in an object or array. It is nil at the end.
func next(text []byte) (value, rest []byte) {
	if text = bytes.TrimLeft(text, ",:"+space); text[0] == '}' || text[0] == ']' {
		return nil, nil
	}
	end := valueEnd(text)
	return text[:end:end], text[end:]
}

func isObject(value []byte) bool { return len(value) > 0 && value[0] == '{' }

// members yields each quoted name with its value, or nothing if object is no object.
func members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		if !isObject(object) {
			return
		}
		for name, rest := next(object[1:]); name != nil; name, rest = next(rest) {
			var value []byte
			if value, rest = next(rest); !yield(name, value) {
				return
			}
		}
	}
}

// elements yields nothing if array is no array.
func elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if len(array) == 0 || array[0] != '[' {
			return
		}
		for value, rest := next(array[1:]); value != nil && yield(value); {
			value, rest = next(rest)
		}
	}
}

// unquote returns as much of the start of a string as fits buffer. It is for comparing
// with plain names, so an escape other than \u becomes a backslash.
func unquote(buffer *[40]byte, quoted []byte) []byte {
	if len(quoted) == 0 || quoted[0] != '"' {
		return nil
	}
	out := buffer[:0]
	for text := quoted[1 : len(quoted)-1]; len(text) > 0 && len(out)+utf8.UTFMax <= cap(out); {
		switch {
		case text[0] != '\\':
			out, text = append(out, text[0]), text[1:]
		case text[1] != 'u':
			out, text = append(out, '\\'), text[2:]
		default:
			var code [2]byte
			_, _ = hex.Decode(code[:], text[2:6])
			out, text = utf8.AppendRune(out, rune(code[0])<<8|rune(code[1])), text[6:]
		}
	}
	return out
}

// whichName returns the one of names that quoted stands for, or "". It ignores case, as a server written in Go does.
func whichName(quoted []byte, names ...string) string {
	var buffer [40]byte
	text := unquote(&buffer, quoted)
	for _, name := range names {
		if bytes.EqualFold(text, []byte(name)) {
			return name
		}
	}
	return ""
}

// member returns the last value of that name, or nil.
func member(object []byte, name string) (found []byte) {
	for quoted, value := range members(object) {
		if whichName(quoted, name) != "" {
			found = value
		}
	}
	return found
}

// appendMember ends with a comma.
func appendMember(out, quoted, value []byte) []byte {
	return append(append(append(append(out, quoted...), ':'), value...), ',')
}

// appendWith appends a copy of object in which name has that value, or is absent if value is nil.
func appendWith(out, object []byte, name string, value []byte) []byte {
	out = append(out, '{')
	for quoted, old := range members(object) {
		if whichName(quoted, name) == "" {
			out = appendMember(out, quoted, old)
		}
	}
	if value != nil {
		out = appendMember(out, []byte(`"`+name+`"`), value)
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

// number returns 0 for anything but a small integer.
func number(value []byte) int {
	if len(value) == 0 || len(value) > 9 {
		return 0
	}
	n, _ := strconv.Atoi(string(value))
	return n
}
