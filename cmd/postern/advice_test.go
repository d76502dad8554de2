package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
	"github.com/anmitsu/go-shlex"

	"github.com/postern-ssh/postern/bastion/command"
)

var (
	backquoted = regexp.MustCompile("`([^`]+)`")
	// afterSSH matches a command for the gateway: after a login without a repo, or after a value that holds the whole ssh line.
	afterSSH    = regexp.MustCompile("(?:\\bssh (?:-[tAT] |-[pio] \\S+ )*(?:[\\w.]+@[\\w.-]+|VALUE)|: VALUE) ([a-z'\"][^`]*)")
	shellLine   = regexp.MustCompile(`^\s*(?:\$ |sudo (?:-u \w+ )?)?(postern [a-z].*)`)
	commandEnd  = regexp.MustCompile(`\s+(?:[<>|#\\(]|&&|\d>).*|[;,] .*|[.)]\s*$|\. .*|\n.*`)
	quotedTask  = regexp.MustCompile(` "[A-Z][^"]*"`)
	placeholder = regexp.MustCompile(`^[A-Z]+$|…`)
)

// An advice is a command that a passage suggests. One that is not whole may just name a command, without its arguments.
type advice struct {
	grammar *kong.Node
	line    string
	whole   bool
}

func child(node *kong.Node, name string) *kong.Node {
	if i := slices.IndexFunc(node.Children, func(c *kong.Node) bool { return c.Name == name }); i >= 0 {
		return node.Children[i]
	}
	return nil
}

func findAdvice(p passage, gateway, program *kong.Node) (found []advice) {
	text := p.text
	for _, match := range afterSSH.FindAllStringSubmatch(text, -1) {
		if noun, _, _ := strings.Cut(match[1], " "); strings.HasPrefix(match[0], "ssh") || child(gateway, noun) != nil {
			found = append(found, advice{gateway, match[1], true})
		}
	}
	if match := shellLine.FindStringSubmatch(text); match != nil && !strings.Contains(p.place, ".go:") {
		found = append(found, advice{program, strings.TrimPrefix(match[1], "postern "), false})
	}
	for _, match := range backquoted.FindAllStringSubmatch(text, -1) {
		if first, rest, _ := strings.Cut(match[1], " "); first == "postern" {
			found = append(found, advice{program, rest, false})
		} else if child(gateway, first) != nil {
			found = append(found, advice{gateway, match[1], false})
		}
	}
	return found
}

// check follows the grammar as kong does, but takes any word for a value, since most are placeholders.
func (a advice) check() error {
	words, err := shlex.Split(strings.NewReplacer("[", "", "]", "").Replace(commandEnd.ReplaceAllString(quotedTask.ReplaceAllString(a.line, " TEXT"), "")), true)
	if len(words) == 1 && a.whole { // quoted as a whole, for ssh
		words, err = shlex.Split(words[0], true)
	}
	if err != nil {
		return err
	} else if slices.ContainsFunc(words, func(word string) bool { return strings.Contains(word, unquotedName) }) {
		return errors.New("a shell would expand a branch's name here; use the workspace's Ref or id, or plain.SSHWord")
	}
	node, args, given := a.grammar, 0, map[*kong.Flag]bool{}
	for i := 0; i < len(words); i++ {
		name, _, hasValue := strings.Cut(words[i], "=")
		flags := slices.Concat(node.AllFlags(false)...)
		flag := slices.IndexFunc(flags, func(f *kong.Flag) bool {
			return name == "--"+f.Name || name == "-"+string(f.Short) || f.Tag.Negatable != "" && name == "--no-"+f.Name
		})
		switch {
		case name == "--", strings.Contains(name, "…"), len(node.Children) > 0 && placeholder.MatchString(name):
			return nil
		case flag >= 0:
			if given[flags[flag]] = true; !flags[flag].IsBool() && !hasValue {
				i++
			}
		case strings.HasPrefix(name, "-") && name != "-":
			return fmt.Errorf("%s has no flag %s", node.FullPath(), name)
		case len(node.Children) == 0:
			args++
		case child(node, name) == nil:
			return fmt.Errorf("%s has no command %s", node.FullPath(), name)
		default:
			node = child(node, name)
		}
	}
	return a.checkArguments(node, args, given)
}

func (a advice) checkArguments(node *kong.Node, args int, given map[*kong.Flag]bool) error {
	takes := node.Positional
	switch {
	case args > len(takes) && (len(takes) == 0 || !takes[len(takes)-1].IsCumulative()):
		return fmt.Errorf("%s takes %d arguments", node.FullPath(), len(takes))
	case args == 0 && !a.whole:
		return nil
	case len(node.Children) > 0:
		return errors.New("it lacks a verb")
	case args < len(takes) && takes[args].Required:
		return fmt.Errorf("it lacks %s", takes[args].Name)
	}
	for _, flag := range node.Flags {
		if flag.Required && !given[flag] && !strings.Contains(a.line, node.Name+" "+someValue+" --") { // that value may hold flags
			return fmt.Errorf("it lacks --%s", flag.Name)
		}
	}
	return nil
}

func TestEverySuggestedCommandFitsTheGrammar(t *testing.T) {
	gateway, program, checked := command.Model().Node, newParser(new(cli)).Model.Node, 0
	for _, p := range passages(t) {
		for _, a := range findAdvice(p, gateway, program) {
			if checked++; a.check() != nil {
				t.Errorf("%s: %.90q: %v", p.place, a.line, a.check())
			}
		}
	}
	if checked < 300 {
		t.Errorf("only %d commands were found", checked)
	}
	for _, wrong := range []string{
		"run `workspace remove VALUE`", "`key add --for bob`", "`user transfer bob`", "`whoami bob`", "`ide open UNQUOTED`", "`postern serve --nonsense`",
		"ssh alice@gateway worksapce list", "ssh -t VALUE workspace attach", "run: VALUE draft approve a b c --nonsense", "ssh bob@gateway inference set --model m",
	} {
		if found := findAdvice(passage{text: wrong}, gateway, program); len(found) != 1 || found[0].check() == nil {
			t.Errorf("%s passes", wrong)
		}
	}
}
