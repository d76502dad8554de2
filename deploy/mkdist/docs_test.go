package main

import (
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// anchors returns those that GitHub gives a page's headings.
func anchors(text []byte) (all []string) {
	text = regexp.MustCompile("(?s)```.*?```").ReplaceAll(text, nil)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllSubmatch(text, -1) {
		words := regexp.MustCompile(`[^\pL\pN_ -]`).ReplaceAllString(strings.ToLower(string(heading[1])), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestEveryLinkInTheArchiveWorks(t *testing.T) {
	t.Chdir("../..")
	files := tree{}
	if err := files.addDocs(); err != nil {
		t.Fatal(err)
	}
	names, links := slices.Collect(maps.Keys(files)), 0
	for page, f := range files {
		if path.Ext(page) != ".md" {
			continue
		}
		targets, _ := localLinks(page, f.data)
		for _, target := range targets {
			links++
			if !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name+"/", target.Path+"/") }) {
				t.Errorf("%s links to %s, which is not in the archive", page, target.Path)
			} else if target.Fragment != "" && !slices.Contains(anchors(files[target.Path].data), target.Fragment) {
				t.Errorf("%s links to the heading %s, which %s does not have", page, target.Fragment, target.Path)
			}
		}
	}
	if _, ok := files["deploy/chart/values.yaml"]; !ok || links < 100 {
		t.Errorf("only %d links were followed, to %v", links, names)
	}
}

func TestDeadLinkStopsARelease(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.Mkdir("docs", 0o755); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"`[a](absent)` [b](https://example.com/absent)": "", "[`a`](absent)": "dead link", "[a]: absent": "dead link", "![a](../above)": "outside the checkout",
	} {
		if err := os.WriteFile("README.md", []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		if err := (tree{}).addDocs(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", text, err)
		}
	}
}
