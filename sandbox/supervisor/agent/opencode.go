//go:build linux

// Package agent runs the coding agent on the agent side: opencode's server,
// which the supervisor keeps up, and unattended runs, which are tasks.
package agent

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	program   = "opencode"
	serverURL = "http://" + protocol.AgentAddress
	// PasswordPath holds the server's password, on both sides.
	PasswordPath = protocol.RunDir + "/agent-password"
	// WrapperPath is first on the person's PATH while the agent side is on, and leads to Wrap.
	WrapperPath = protocol.RunDir + "/bin/" + program
)

var errNotInstalled = errors.New("opencode is not installed; add it to the workspace's image, or put it at ~/.opencode/bin/opencode")

// find looks on path, and where opencode's installer puts it.
func find(path, home string) (string, error) {
	for _, dir := range append(filepath.SplitList(path), home+"/.opencode/bin", home+"/.local/bin") {
		if candidate := filepath.Join(dir, program); filepath.IsAbs(dir) && candidate != WrapperPath {
			if _, err := exec.LookPath(candidate); err == nil {
				return candidate, nil
			}
		}
	}
	return "", errNotInstalled
}

// noBackgroundRequests keeps opencode from filling the drafts with requests for updates and model lists.
var noBackgroundRequests = []string{"OPENCODE_DISABLE_AUTOUPDATE=1", "OPENCODE_DISABLE_MODELS_FETCH=1"}

func password() string {
	text, _ := os.ReadFile(PasswordPath)
	return string(text)
}

// commonVariables are for server and client alike. Without the name, one that an image or a repo has set would lock the gateway out.
func commonVariables() []string {
	return slices.Concat(noBackgroundRequests, []string{"OPENCODE_SERVER_USERNAME=opencode", "OPENCODE_SERVER_PASSWORD=" + password()})
}

// clientCommand is opencode as a client of the server. The password stays out of its arguments.
func clientCommand(args ...string) (*exec.Cmd, error) {
	path, err := find(os.Getenv("PATH"), os.Getenv("HOME"))
	cmd := exec.Command(path, args...)
	cmd.Env = append(os.Environ(), commonVariables()...)
	return cmd, err
}

// get asks the server directly, whatever the proxy variables say.
func get(ctx context.Context, path string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, serverURL+path, nil)
	if err != nil {
		return nil, err
	}
	request.SetBasicAuth("opencode", password())
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	} else if response.StatusCode != http.StatusOK {
		return nil, errors.Join(fmt.Errorf("%s answered %d", path, response.StatusCode), response.Body.Close())
	}
	return response.Body, nil
}

func getJSON[T any](ctx context.Context, path string) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	body, err := get(ctx, path)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	return answer, json.NewDecoder(io.LimitReader(body, 4<<20)).Decode(&answer)
}

// hasActiveConversation reports whether any conversation is being worked on. A server that does not answer in time counts as busy.
func hasActiveConversation(ctx context.Context) bool {
	sessions, err := getJSON[map[string]struct{ Type string }](ctx, "/session/status")
	for _, session := range sessions {
		if session.Type != "idle" {
			return true
		}
	}
	return errors.Is(err, context.DeadlineExceeded)
}

// awaitConversationsIdle returns once no conversation is being worked on, or the server is gone.
func awaitConversationsIdle(ctx context.Context) {
	events, err := get(ctx, "/event")
	if err != nil {
		return
	}
	defer events.Close()
	for lines := bufio.NewReader(events); hasActiveConversation(ctx); {
		for line := []byte(nil); !strings.Contains(string(line), `"session.`) && !strings.Contains(string(line), `"server.`); {
			if line, _, err = lines.ReadLine(); err != nil {
				return
			}
		}
	}
}

// Attach becomes opencode's terminal interface, on the latest conversation unless args choose another.
func Attach(args []string) error {
	if len(args) == 0 {
		if some, err := hasConversation(); err != nil {
			return fmt.Errorf("postern: the agent's server did not list its conversations (%w); see `agent status`, and try again", err)
		} else if some {
			args = []string{"--continue"}
		}
	}
	cmd, err := clientCommand(append([]string{"attach", serverURL, "--dir", protocol.CheckoutDir}, args...)...)
	if err == nil {
		err = syscall.Exec(cmd.Path, cmd.Args, cmd.Env)
	}
	return fmt.Errorf("postern: %w", err)
}

// hasConversation retries, since a server that has just woken loads the project before it answers.
func hasConversation() (bool, error) {
	const attempts = 12
	for attempt := 1; ; attempt++ {
		sessions, err := getJSON[[]struct{}](context.Background(), "/session?limit=1&roots=true")
		if !errors.Is(err, context.DeadlineExceeded) || attempt == attempts {
			return len(sessions) > 0, err
		}
	}
}

// Wrap is `opencode` on the person side. Bare, or with the flags that pick a
// conversation, it joins the agent's. With anything else it is the person's own opencode.
func Wrap(args []string) error {
	if len(args) == 0 || slices.Contains([]string{"-c", "--continue", "-s", "--session"}, args[0]) {
		return Attach(args)
	}
	path, err := find(os.Getenv("PATH"), os.Getenv("HOME"))
	return fmt.Errorf("postern: %w", cmp.Or(err, syscall.Exec(path, append([]string{path}, args...), os.Environ())))
}
