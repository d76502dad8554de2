package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A passage is a message in the code, or a line of a doc or a page.
type passage struct{ place, text string }

// In a message, these stand for the values that are put in.
const someValue, unquotedName = "VALUE", "UNQUOTED"

var (
	formatVerb = regexp.MustCompile(`%[-+#\d.]*(?:\[(\d+)\])?[a-zA-Z%]`)
	// branchValue matches an expression that holds a branch's name, which may have $, quotes or brackets.
	branchValue    = regexp.MustCompile(`(\.Name\(\)|\b[bB]ranch|^[a-z]\.Workspace)$`)
	templateAction = regexp.MustCompile(`{{.*?}}`)
	codeTags       = strings.NewReplacer("<code>", "`", "</code>", "`", "&lt;", "<")
)

// passages reads all that users can be shown.
func passages(t *testing.T) (all []passage) {
	err := filepath.WalkDir("../..", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "e2e", "testdata", "node_modules"}, entry.Name()):
			return fs.SkipDir
		case strings.HasSuffix(path, "_test.go"), strings.HasSuffix(path, ".pb.go"), entry.Name() == "reference.md":
		case strings.HasSuffix(path, ".go"):
			files := token.NewFileSet()
			file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
			if err != nil {
				return err
			}
			messages(file, func(at token.Pos, text string) { all = append(all, passage{files.Position(at).String(), text}) })
		case slices.Contains([]string{".md", ".html"}, filepath.Ext(path)), entry.Name() == "NOTES.txt":
			text, err := os.ReadFile(path)
			for i, line := range strings.Split(string(text), "\n") {
				line = templateAction.ReplaceAllString(codeTags.Replace(line), someValue)
				all = append(all, passage{path + ":" + strconv.Itoa(i+1), line})
			}
			return err
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// messages finds literals, sums of them, and formats with their arguments.
func messages(root ast.Node, found func(token.Pos, string)) {
	ast.Inspect(root, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.Field: // its tag, whose help may suggest a command
			if node.Tag != nil {
				found(node.Pos(), render(node.Tag))
			}
			return false
		case *ast.BasicLit:
			found(node.Pos(), render(node))
		case *ast.BinaryExpr:
			if text := render(node); node.Op == token.ADD && strings.Contains(text, " ") {
				found(node.Pos(), text)
				return false
			}
		case *ast.CallExpr:
			for i, arg := range node.Args {
				if format := render(arg); formatVerb.MatchString(format) {
					found(node.Pos(), fill(format, node.Args[i+1:]))
					for _, rest := range node.Args[i+1:] {
						messages(rest, found)
					}
					return false
				}
			}
		}
		return true
	})
}

func render(value ast.Expr) string {
	switch value := value.(type) {
	case *ast.BasicLit:
		if text, err := strconv.Unquote(value.Value); err == nil {
			return text
		}
	case *ast.BinaryExpr:
		if value.Op == token.ADD {
			return render(value.X) + render(value.Y)
		}
	}
	if source := types.ExprString(value); branchValue.MatchString(source) && source != "a.Name()" { // an Access is named by its id
		return unquotedName
	}
	return someValue
}

func fill(format string, args []ast.Expr) string {
	next := 0
	return formatVerb.ReplaceAllStringFunc(format, func(verb string) string {
		if verb == "%%" {
			return "%"
		} else if index, err := strconv.Atoi(formatVerb.FindStringSubmatch(verb)[1]); err == nil {
			next = index - 1
		}
		if next++; next > len(args) {
			return someValue
		}
		return render(args[next-1])
	})
}
