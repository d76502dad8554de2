//go:build linux

package supervisor

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/forge"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/checkout"
)

// CredentialCommand is the subcommand that AdviseOnCredential serves.
const CredentialCommand = "git-credential"

// headInterval is how often .git/HEAD is read. An inotify instance for each sandbox would use up a host's 128.
const headInterval = 2 * time.Second

// gitSSHPath is named in GIT_SSH, which unlike GIT_SSH_COMMAND yields to the user's core.sshCommand. git knows OpenSSH by the file's name.
const gitSSHPath = protocol.RunDir + "/ssh"

func writeGitSSH() error {
	return replaceWithMode(gitSSHPath, "#!/bin/sh\nexec "+protocol.GitSSH+` "$@"`+"\n", 0o755)
}

// reportHead tells the gateway what is checked out: at first, and when that has changed.
func (s *supervisor) reportHead(ctx context.Context, control ssh.Conn) {
	ticker := time.NewTicker(headInterval)
	defer ticker.Stop()
	for told := ""; ; {
		if head := checkout.Head(protocol.CheckoutDir); head != told {
			told = head
			_, _, _ = control.SendRequest(protocol.HeadRequest, false, []byte(head)) // the next link starts anew
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-s.sessionEnded:
		}
	}
}

// withCredentialAdvice makes AdviseOnCredential the last of git's credential helpers, after any settings that env has for git.
func withCredentialAdvice(env []string) []string {
	count := 0
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, "GIT_CONFIG_COUNT="); ok {
			count, _ = strconv.Atoi(value)
		}
	}
	return append(env, fmt.Sprint("GIT_CONFIG_COUNT=", count+1), fmt.Sprintf("GIT_CONFIG_KEY_%d=credential.helper", count),
		fmt.Sprintf("GIT_CONFIG_VALUE_%d=%s %s", count, protocol.SupervisorPath, CredentialCommand))
}

// AdviseOnCredential is a credential helper that has none. git asks it when a server wants
// one and neither the gate nor the user's own helpers gave any, just before it prompts.
func AdviseOnCredential(action string, request io.Reader, stderr io.Writer) {
	fields := map[string]string{}
	for lines := bufio.NewScanner(request); lines.Scan() && lines.Text() != ""; {
		name, value, _ := strings.Cut(lines.Text(), "=")
		fields[name] = value
	}
	if scheme := fields["protocol"]; action == "get" && (scheme == "http" || scheme == "https") {
		origin := plain.Line(scheme + "://" + fields["host"])
		_, _ = fmt.Fprintf(stderr, "postern: %s needs a credential, and this workspace has no provider for it. On the gateway, %s\n", origin, forge.AddToken(origin))
	}
}
