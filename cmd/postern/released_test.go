package main

// e2e/compat/record copies this file into the release's source, so it uses only newParser, cli and command.Model.

import (
	"encoding"
	"flag"
	"fmt"
	"path/filepath"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/e2e/compat/facts"
)

var recordGrammar = flag.String("record-grammar", "", "write the commands and flags to this file, for e2e/compat/record")

func TestReleasedCommandsAndFlags(t *testing.T) {
	today := facts.Set{}
	describeCommand(today, "postern", newParser(new(cli)).Model.Node)
	describeCommand(today, "ssh", command.Model().Node)
	if *recordGrammar != "" {
		if err := today.Write(*recordGrammar); err != nil {
			t.Fatal(err)
		}
		return
	}
	records, _ := filepath.Glob("../../e2e/compat/testdata/releases/*/grammar.txt")
	if len(records) == 0 {
		t.Fatal("found no record of a release; see docs/compatibility.md")
	}
	for _, record := range records {
		released, err := facts.Read(record)
		if err != nil {
			t.Fatal(err)
		}
		for _, problem := range facts.Breaks(released, today) {
			t.Errorf("incompatible with release %s: %s", filepath.Base(filepath.Dir(record)), problem)
		}
	}
}

// describeCommand includes hidden commands and flags, since scripts may use them too.
func describeCommand(set facts.Set, name string, node *kong.Node) {
	set.Add(name, "is", "a command")
	for _, alias := range node.Aliases {
		set.Add(name, "alias", alias)
	}
	for i, argument := range node.Positional {
		describeValue(set, name, fmt.Sprint("argument ", i+1), argument)
	}
	for _, f := range node.Flags {
		describeFlag(set, name, f)
	}
	for _, child := range node.Children {
		describeCommand(set, name+" "+child.Name, child)
	}
}

func describeFlag(set facts.Set, commandName string, f *kong.Flag) {
	describeValue(set, commandName, "--"+f.Name, f.Value)
	subject := commandName + " --" + f.Name
	if f.Short != 0 {
		set.Add(subject, "alias", "-"+string(f.Short))
	}
	if f.Tag.Negatable != "" {
		set.Add(subject, "alias", "--no-"+f.Name)
	}
	for _, alias := range f.Aliases {
		set.Add(subject, "alias", "--"+alias)
	}
	for _, variable := range f.Envs {
		if variable != "-" {
			set.Add(subject, "variable", variable)
		}
	}
	if f.IsSlice() {
		set.Add(subject, "separator", strconv.QuoteRune(f.Tag.Sep))
	}
}

func describeValue(set facts.Set, commandName, name string, v *kong.Value) {
	subject := commandName + " " + name
	set.Add(subject, "type", typeName(v.Target.Type()))
	set.Add(subject, "default", strconv.Quote(v.Default))
	if v.Required {
		set.Add(commandName, facts.Requires, name)
	}
	if v.Enum != "" {
		set.Add(subject, facts.Requires, "one of a list of values")
		for _, value := range v.EnumSlice() {
			set.Add(subject, "choice", strconv.Quote(value))
		}
	}
}

// typeName names what a user may type, so that renaming a Go type changes nothing.
func typeName(t reflect.Type) string {
	switch {
	case t.Kind() == reflect.Pointer:
		return typeName(t.Elem())
	case t == reflect.TypeFor[time.Duration]():
		return "duration"
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return "text with its own syntax"
	case t.Kind() == reflect.Slice:
		return "list of " + typeName(t.Elem())
	}
	return t.Kind().String()
}
