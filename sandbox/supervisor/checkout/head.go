package checkout

import (
	"regexp"
	"strings"
)

var headFile = regexp.MustCompile(`^(?:ref: refs/heads/([^.\s]\S*)|([0-9a-f]{12})[0-9a-f]{28,52})$`)

// Head returns the branch that is checked out in dir, or else the start of the commit's name, without running git.
// It returns "" if .git/HEAD does not tell.
func Head(dir string) string {
	data, _ := ReadFile(dir, ".git/HEAD", maxSmallFile)
	if found := headFile.FindStringSubmatch(strings.TrimSpace(string(data))); found != nil {
		return found[1] + found[2]
	}
	return ""
}
