package permissiontest

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// A person tells refusals apart by their words.
var (
	saysForbidden = regexp.MustCompile(`postern: only (an admin|bob)( or an admin| and those they share it with)? can `)
	saysNotFound  = regexp.MustCompile(`postern: (you have no|there is no|the repo \S+ was not) `)
)

// commandFace also takes "-t COMMAND" for a terminal, and "+WORKSPACE COMMAND" for a login.
func commandFace(row operation) (attempt, string) {
	if why, ok := strings.CutPrefix(row.command, lacksPrefix); ok || row.command == "" {
		return nil, why
	}
	return func(s *scene, login string) (outcome, string) {
		line, terminal := strings.CutPrefix(s.expand(row.command), "-t ")
		if first, rest, _ := strings.Cut(line, " "); first[0] == '+' {
			login, line = login+first, rest
		}
		client := s.login(s, login)
		if client == nil {
			return refused, ""
		}
		defer time.AfterFunc(patience, func() { _ = client.Close() }).Stop()
		session, err := client.NewSession()
		check(s, err)
		defer session.Close()
		if terminal {
			check(s, session.RequestPty("xterm", 24, 80, nil))
		}
		var stdout, stderr strings.Builder
		session.Stdin, session.Stdout, session.Stderr = strings.NewReader(s.expand(row.stdin)), &stdout, &stderr
		err = session.Run(line)
		exit, exited := errors.AsType[*ssh.ExitError](err)
		switch all := stdout.String() + stderr.String(); {
		case err == nil:
			return allowed, stdout.String()
		case saysForbidden.MatchString(all):
			return forbidden, all
		case saysNotFound.MatchString(all):
			return notFound, all
		case exited && exit.ExitStatus() == 1 && !strings.Contains(all, "internal error"):
			return rejected, all
		default:
			return "a failure", all + err.Error()
		}
	}, ""
}
