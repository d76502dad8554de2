//go:build linux

package local

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// harmlessGitSetting matches the settings that shape how git works. Those about servers and credentials can hold a token, as can an alias.
var harmlessGitSetting = regexp.MustCompile(`(?s)^(?:(filter)\.(lfs)|(advice|apply|branch|checkout|color|column|diff|fetch|grep|index|log|merge|pull|push|rebase|rerere|status|submodule|tag|core|init))` +
	`\.([a-z0-9-]+)(?:\n(.*))?$`)

// hostOnlyGitSettings name files or programs that a sandbox lacks, or say whom to trust.
var hostOnlyGitSettings = strings.Fields("askpass attributesfile excludesfile external fsmonitor gitproxy gpgsign hookspath pushoption sshcommand templatedir")

var escapeGitValue = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// hostGitConfig returns git's system-wide settings for a sandbox that has the host's tools on path.
func hostGitConfig(path string) string {
	list, _ := exec.Command("git", "config", "--system", "--includes", "--null", "--list").Output() // there may be none
	hasLFS := slices.ContainsFunc(filepath.SplitList(path), func(dir string) bool {
		_, err := exec.LookPath(filepath.Join(dir, "git-lfs"))
		return err == nil
	})
	return harmlessGitConfig(string(list), hasLFS)
}

func harmlessGitConfig(list string, hasLFS bool) string {
	var config strings.Builder
	for entry := range strings.SplitSeq(list, "\x00") {
		found := harmlessGitSetting.FindStringSubmatch(entry)
		if found == nil || found[1] != "" && !hasLFS || slices.Contains(hostOnlyGitSettings, found[4]) {
			continue
		}
		section, value := found[3], found[5]
		if section == "" {
			section = `filter "lfs"`
		}
		if !strings.Contains(entry, "\n") {
			value = "true"
		}
		fmt.Fprintf(&config, "[%s]\n\t%s = \"%s\"\n", section, found[4], escapeGitValue.Replace(value))
	}
	return config.String()
}
