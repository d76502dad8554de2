package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
)

var (
	code = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	// link matches Markdown's inline links and images, and the definitions of its other links.
	link = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]]+\]: +)([^)\s]+)`)
)

// localLinks returns where a page's links lead, as paths from the top, except those to other sites.
func localLinks(page string, text []byte) (targets []url.URL, err error) {
	for _, match := range link.FindAllSubmatch(code.ReplaceAll(text, nil), -1) {
		target, err := url.Parse(string(match[1]))
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", page, err)
		case target.Scheme != "":
			continue
		case target.Path == "":
			target.Path = page
		default:
			target.Path = path.Join(path.Dir(page), target.Path)
		}
		if !fs.ValidPath(target.Path) {
			return nil, fmt.Errorf("%s links to %s, which is outside the checkout", page, match[1])
		}
		targets = append(targets, *target)
	}
	return targets, nil
}

// addDocs adds the manual, and every file of the checkout that its links lead to.
func (t tree) addDocs() error {
	if err := errors.Join(t.add("README.md", "README.md"), t.add("docs", "docs")); err != nil {
		return err
	}
	for read, more := map[string]bool{}, true; more; {
		more = false
		for page, f := range t {
			if read[page] || path.Ext(page) != ".md" {
				continue
			}
			read[page], more = true, true
			targets, err := localLinks(page, f.data)
			if err != nil {
				return err
			}
			for _, target := range targets {
				if err := t.add(target.Path, target.Path); err != nil {
					return fmt.Errorf("%s has a dead link: %w", page, err)
				}
			}
		}
	}
	return nil
}
