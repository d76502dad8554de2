//go:build linux

package sudo

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const usage = `usage: sudo [-EHknS] [-u USER] [-g GROUP] [-D FOLDER] [-i | -s] [NAME=VALUE]... [COMMAND [ARGUMENT]...]
       sudo -v | -l | -k | -K | -V
This is Postern's stand-in, for an image without sudo. For more, install the package sudo.`

const securePath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// longNames are the letters of the options, and withValue those that take one.
var longNames = map[string]string{
	"user": "u", "group": "g", "chdir": "D", "prompt": "p", "preserve-env": "E", "set-home": "H", "login": "i", "shell": "s", "list": "l",
	"non-interactive": "n", "stdin": "S", "askpass": "A", "validate": "v", "reset-timestamp": "k", "remove-timestamp": "K", "version": "V", "help": "h",
}

const withValue, withoutValue = "ugDp", "EHislnSAvkKVh"

// keptVariables are those that sudo keeps by default, and those that its configuration in a machine adds.
var keptVariables = append(strings.Fields("TERM COLORTERM LANG LANGUAGE TZ DISPLAY XAUTHORITY LS_COLORS PS1"), protocol.BundleVariables...)

var (
	assignment = regexp.MustCompile(`^[^=/]+=`)
	// As in sudo, a dollar sign stays the shell's.
	shellSpecial = regexp.MustCompile(`[^\w$\x80-\x{10ffff}-]`)
)

type request struct {
	options   map[string]string // by letter
	keep      []string          // from --preserve-env=A,B
	variables []string
	command   []string
}

func (r request) has(letters string) bool {
	return strings.ContainsFunc(letters, func(letter rune) bool { _, given := r.options[string(letter)]; return given })
}

func parse(args []string) (request, error) {
	r := request{options: map[string]string{}}
	for len(args) > 0 && (strings.HasPrefix(args[0], "-") || assignment.MatchString(args[0])) {
		arg := args[0]
		if args = args[1:]; arg == "--" {
			break
		} else if arg[0] != '-' {
			r.variables = append(r.variables, arg)
			continue
		} else if names, ok := strings.CutPrefix(arg, "--preserve-env="); ok {
			r.keep = append(r.keep, strings.Split(names, ",")...)
			continue
		}
		letters := arg[1:]
		if name, value, _ := strings.Cut(arg, "="); strings.HasPrefix(name, "--") && longNames[name[2:]] != "" {
			letters = longNames[name[2:]] + value
		}
		for letters != "" {
			letter, value := letters[:1], ""
			letters = letters[1:]
			switch {
			case strings.Contains(withoutValue, letter):
			case !strings.Contains(withValue, letter):
				return r, fmt.Errorf("unknown option in %q\n%s", arg, usage)
			case letters != "":
				value, letters = letters, ""
			case len(args) > 0:
				value, args = args[0], args[1:]
			default:
				return r, fmt.Errorf("%s needs a value\n%s", arg, usage)
			}
			r.options[letter] = value
		}
	}
	r.command = args
	return r, nil
}

// kept returns what the command gets of the caller's environment.
func (r request) kept(env []string) []string {
	return slices.DeleteFunc(env, func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return !r.has("E") && !strings.HasPrefix(name, "LC_") && !slices.Contains(keptVariables, name) && !slices.Contains(r.keep, name)
	})
}

// script is the command as one line for a shell.
func (r request) script() string {
	words := make([]string, len(r.command))
	for i, word := range r.command {
		if words[i] = strings.ReplaceAll(shellSpecial.ReplaceAllString(word, `\$0`), "\\\n", "'\n'"); word == "" {
			words[i] = "''"
		}
	}
	return strings.Join(words, " ")
}
