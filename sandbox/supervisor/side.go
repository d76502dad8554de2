//go:build linux

package supervisor

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

const (
	// AttachedCommand is the subcommand that runs postAttachCommand, and then becomes the shell.
	AttachedCommand = "attached"

	sharedConfigPath = protocol.RunDir + "/opencode.json"
	// mountedConfigPath is where the Kubernetes driver's shared ConfigMap would have it.
	mountedConfigPath = "/etc/postern/config/opencode.json"
)

// agentEnvironment writes the files that the side needs for its part, and returns its variables.
func agentEnvironment(config *callbackpb.Agent, routes []*callbackpb.InferenceRoute) (env []string, err error) {
	if config == nil {
		return nil, errors.Join(os.RemoveAll(agent.WrapperPath), os.RemoveAll(agent.PasswordPath))
	}
	err = replaceFile(agent.PasswordPath, config.Password)
	if !config.Serve {
		_ = os.Mkdir(filepath.Dir(agent.WrapperPath), 0o755)
		if linkErr := os.Symlink(protocol.SupervisorPath, agent.WrapperPath); !errors.Is(linkErr, fs.ErrExist) {
			err = errors.Join(err, linkErr)
		}
		return nil, err
	}
	if config.SharedConfig != "" {
		env, err = []string{"OPENCODE_CONFIG=" + sharedConfigPath}, errors.Join(err, replaceFile(sharedConfigPath, config.SharedConfig))
	} else if _, missing := os.Stat(mountedConfigPath); missing == nil {
		env = []string{"OPENCODE_CONFIG=" + mountedConfigPath}
	}
	for _, route := range routes {
		env = append(env, "OPENCODE_CONFIG_CONTENT="+agent.Config(route.Api, route.Model))
	}
	return env, err
}

// wrap is all that comes between a request for a process and its start.
func (s *supervisor) wrap(cmd reaper.Command) reaper.Command {
	// A person at a terminal is the only client that can be said to attach, and the only one that output cannot disturb.
	interactive := strings.HasPrefix(cmd.Args[0], "-") && slices.ContainsFunc(cmd.Env, func(entry string) bool { return strings.HasPrefix(entry, "SSH_TTY=") })
	if commands := s.settings.Load().repo.PostAttach; interactive && len(commands) > 0 {
		hook, _ := json.Marshal(protocol.Hook{Name: "postAttachCommand", Commands: commands, Lasting: true})
		cmd.Path, cmd.Args = protocol.SupervisorPath, append([]string{protocol.SupervisorPath, AttachedCommand, string(hook), cmd.Path}, cmd.Args...)
	}
	return s.confine(cmd)
}
