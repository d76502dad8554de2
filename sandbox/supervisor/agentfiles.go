//go:build linux

package supervisor

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
)

const (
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
	shared := mountedConfigPath
	if config.SharedConfig != "" {
		shared = sharedConfigPath
		env, err = []string{"OPENCODE_CONFIG=" + sharedConfigPath}, errors.Join(err, replaceFile(sharedConfigPath, config.SharedConfig))
	} else if _, missing := os.Stat(mountedConfigPath); missing == nil {
		env = []string{"OPENCODE_CONFIG=" + mountedConfigPath}
	}
	for _, route := range routes {
		env = append(env, "OPENCODE_CONFIG_CONTENT="+agent.Config(route.Api, route.Model, agent.ConfigFiles(shared)))
	}
	return env, err
}
