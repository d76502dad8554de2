package provider

import (
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/store"
)

// A shared provider sets variables in other users' workspaces, where it must not run or redirect anything.
//
// No list of the variables that do so is complete. So text that an admin chose, an exposed value, goes only
// under the name of a credential. A placeholder is text that nobody chose: under a setting's name it can
// only break a program, and the list of settings prevents that for the known ones.
var (
	credentialVariable = regexp.MustCompile(`(^|_)(KEY|APIKEY|TOKEN|SECRET|PASSWORD|PASSWD|PASS|PASSPHRASE|PAT|USER|USERNAME|KEY_ID|CLIENT_ID)$` +
		`|^(PGPASSWORD|PGUSER|MYSQL_PWD|REDISCLI_AUTH|SSHPASS)$`)
	// optionVariable matches the ways to give any of a program's options, whatever its name.
	optionVariable  = regexp.MustCompile(`^(BASH_|GIT_CONFIG|GIT_SSL_|NPM_CONFIG_|PIP_|SUDO_)`)
	settingVariable = regexp.MustCompile(`^(GIT_|LD_|LC_|XDG_|SSH_|NODE_|PYTHON|PERL|RUBY|LESS|UV_|YARN_|CARGO_|DOCKER_|HIST)` +
		`|(URL|URI|HOST|ENDPOINT|_BASE|PROXY|REGISTRY|INDEX|MIRROR|SERVER|ADDR|ADDRESS|PATH|DIR|HOME|ROOT|FILE|BUNDLE|CONFIG|RC|` +
		`OPTIONS|OPTS|FLAGS|ARGS|COMMAND|CMD|WRAPPER|SHELL|EDITOR|PAGER|BROWSER|ASKPASS)$` +
		`|^(PS[0-4]|IFS|CC|CXX|VISUAL|TZ|TMOUT|DISPLAY|GO(AUTH|BIN|ENV|INSECURE|PRIVATE|SUMDB|TOOLCHAIN))$`)
)

// MayShare reports whether a shared provider may set the variable.
func MayShare(variable string, exposed bool) bool {
	switch name := strings.ToUpper(variable); {
	case optionVariable.MatchString(name):
		return false
	case credentialVariable.MatchString(name):
		return true
	default:
		return !exposed && !settingVariable.MatchString(name)
	}
}

// Unshared returns the variables that a record has, and no sandbox gets.
func Unshared(record store.Provider) []string {
	return slices.DeleteFunc(slices.Clone(record.Variables), func(name string) bool { return record.Owner != "" || MayShare(name, record.Expose) })
}
