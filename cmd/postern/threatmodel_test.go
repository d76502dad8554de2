package main

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestEachPromiseNamesTestsThatExist(t *testing.T) {
	project, declared := os.DirFS("../.."), map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	err := fs.WalkDir(project, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "node_modules" || path == ".git" || path == ".cache") {
			return fs.SkipDir
		} else if err == nil && strings.HasSuffix(path, "_test.go") {
			source, _ := fs.ReadFile(project, path)
			for _, match := range declaration.FindAllSubmatch(source, -1) {
				declared[string(match[1])] = true
			}
		}
		return err
	})
	page, _ := fs.ReadFile(project, "docs/security.md")
	_, promises, _ := strings.Cut(string(page), "## What holds")
	promises, _, _ = strings.Cut(promises, "\n## ")
	rows := regexp.MustCompile(`(?m)^\| [^s-].*`).FindAllString(promises, -1)
	if err != nil || len(rows) == 0 {
		t.Fatalf("found %d promises: %v", len(rows), err)
	}
	for _, row := range rows {
		names := regexp.MustCompile(`\bTest[A-Z]\w+`).FindAllString(row, -1)
		if len(names) == 0 {
			t.Errorf("no test shows %s", row)
		}
		for _, name := range names {
			if !declared[name] {
				t.Errorf("docs/security.md names %s, which does not exist", name)
			}
		}
	}
}
