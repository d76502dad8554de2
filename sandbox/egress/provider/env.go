package provider

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
)

const (
	// MaxFileSize bounds a provider's variables together. It stays below the kernel's bound on one variable.
	MaxFileSize = 96 << 10
	// MaxVariables bounds their number.
	MaxVariables = 128

	// Web pages and word processors turn spaces into no-break spaces.
	blanks = " \t\u00a0"
)

var (
	assignment  = regexp.MustCompile(`^(?:(?:export|(?:declare|typeset) -x)[` + blanks + `]+)?([^=]*?)[` + blanks + `]*=[` + blanks + `]*`)
	namePattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,127}$`)
	comment     = regexp.MustCompile(`[` + blanks + `]#.*$`)
	// reserved are the sandbox's own variables. A placeholder in one of them would break every login.
	reserved = strings.Fields(`PATH HOME USER LOGNAME SHELL TERM PWD LANG BASH_ENV ENV HTTP_PROXY HTTPS_PROXY ALL_PROXY NO_PROXY
		SSL_CERT_FILE CURL_CA_BUNDLE GIT_SSL_CAINFO REQUESTS_CA_BUNDLE NODE_EXTRA_CA_CERTS GIT_SSH_COMMAND SSH_AUTH_SOCK LD_PRELOAD LD_LIBRARY_PATH`)
)

// ParseEnv reads a .env file. It expands nothing, since a key may hold a $. As in
// a shell, a later line overrides an earlier one. Errors give a line's number and
// never its text; godotenv and similar libraries quote the text, so they are not used.
func ParseEnv(file []byte) (map[string]string, error) {
	if len(file) > MaxFileSize {
		return nil, fault.New(fault.Limit, "the input is larger than %d KiB; give only the provider's own variables", MaxFileSize>>10)
	}
	values := map[string]string{}
	text := textfile.Decode(file)
	for rest := text; ; {
		if rest = strings.TrimLeft(rest, blanks+"\n\x1a"); rest == "" {
			return values, nil
		}
		if rest[0] == '#' {
			_, rest, _ = strings.Cut(rest, "\n")
			continue
		}
		name, value, after, err := parseAssignment(rest)
		if err != nil {
			return nil, fault.New(fault.Invalid, "line %d: %v. Nothing was stored", 1+strings.Count(text[:len(text)-len(rest)], "\n"), err)
		}
		values[name], rest = value, after
	}
}

// CheckValues applies ParseEnv's rules to values that do not come from a file.
func CheckValues(values map[string]string) error {
	for name, value := range values {
		switch {
		case !namePattern.MatchString(name):
			return fault.New(fault.Invalid, "a variable name is not valid; use letters, digits and _, and do not start with a digit. Nothing was stored")
		case isReserved(name):
			return fault.New(fault.Invalid, "the sandbox needs %s for itself; leave it out. Nothing was stored", name)
		case !utf8.ValidString(value) || strings.ContainsRune(value, 0):
			return fault.New(fault.Invalid, "a value is not UTF-8 text; encode binary data, for example in base64. Nothing was stored")
		}
	}
	return nil
}

func isReserved(name string) bool {
	return slices.Contains(reserved, strings.ToUpper(name)) || strings.HasPrefix(name, "POSTERN_")
}

var otherSyntaxes = []struct {
	line  *regexp.Regexp
	cause string
}{
	{regexp.MustCompile(`(?i)^\$env:`), "this is PowerShell's syntax"},
	{regexp.MustCompile(`(?i)^(set|setx|setenv) `), "this is a command of cmd, fish or csh"},
	{regexp.MustCompile(`^(?i:export) \w+ ?=`), "export must be in lower case"},
	{regexp.MustCompile(`^(\{|"\w+" ?:)`), "this is JSON"},
	{regexp.MustCompile(`^(- \w+=|\w+:( |$))`), "this is YAML"},
	{regexp.MustCompile(`^\[[\w .-]+\]`), "this is a section's title, which a .env file does not have"},
	{regexp.MustCompile(`^(//|;|(?i:rem) )`), "a comment starts with #"},
}

// otherSyntax names the format of a line that was refused, or returns "".
func otherSyntax(line string) string {
	for _, syntax := range otherSyntaxes {
		if syntax.line.MatchString(line) {
			return syntax.cause
		}
	}
	return ""
}

func parseAssignment(text string) (name, value, rest string, err error) {
	line, rest, _ := strings.Cut(text, "\n")
	head := assignment.FindStringSubmatch(line)
	switch {
	case (head == nil || !namePattern.MatchString(head[1])) && otherSyntax(line) != "":
		return "", "", "", errors.New(otherSyntax(line) + "; write NAME=value")
	case head == nil:
		return "", "", "", errors.New(cmp.Or(textfile.Diagnose(line), "expected NAME=value"))
	case !namePattern.MatchString(head[1]):
		return "", "", "", errors.New(cmp.Or(textfile.Diagnose(head[1]), "the name before the = is not a valid variable name; use letters, digits and _, and do not start with a digit"))
	case isReserved(head[1]):
		return "", "", "", errors.New("the sandbox needs " + head[1] + " for itself; remove the line")
	}
	value = line[len(head[0]):]
	switch first, _ := utf8.DecodeRuneInString(value); {
	case strings.ContainsRune("\"'`", first):
		value, rest, err = parseQuoted(text[len(head[0]):])
	case strings.ContainsRune(textfile.TypographicQuotes, first):
		err = errors.New(`the value is in typographic quotes; use " or none`)
	default:
		// The space before a comment may be the one after the =.
		value = strings.Trim(comment.ReplaceAllString(line[len(strings.TrimRight(head[0], blanks)):], ""), blanks)
		if strings.TrimFunc(value, textfile.Invisible) != value {
			err = errors.New("the value starts or ends with an invisible character, probably copied from a web page; retype it, or put it in quotes")
		}
	}
	if err == nil && (!utf8.ValidString(value) || strings.ContainsRune(value, 0)) {
		err = errors.New("the value is not UTF-8 text; save the file as UTF-8")
	}
	return head[1], value, rest, err
}

var escapes = map[byte]byte{'n': '\n', 'r': '\r', 't': '\t', '"': '"', '\\': '\\', '$': '$'}

// parseQuoted reads a value that may span lines. Only double quotes have escapes.
func parseQuoted(text string) (value, rest string, err error) {
	var out strings.Builder
	for i := 1; i < len(text); i++ {
		switch c := text[i]; {
		case c == text[0]:
			tail, rest, _ := strings.Cut(text[i+1:], "\n")
			if tail = strings.TrimLeft(tail, blanks+";"); tail != "" && tail[0] != '#' {
				return "", "", errors.New("text follows the closing quote; put all of the value within the quotes")
			}
			return out.String(), rest, nil
		case c == '\\' && text[0] == '"' && i+1 < len(text) && escapes[text[i+1]] != 0:
			i++
			out.WriteByte(escapes[text[i]])
		default:
			out.WriteByte(c)
		}
	}
	if line, _, _ := strings.Cut(text, "\n"); strings.ContainsAny(line, textfile.TypographicQuotes) {
		return "", "", errors.New("the value's quote is never closed, or is closed by a typographic quote; use the same quote character at both ends")
	}
	return "", "", errors.New("the value's quote is never closed; close it")
}
