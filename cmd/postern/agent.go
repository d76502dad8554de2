package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

const maxAgentConfig = 256 << 10

type agentFlags struct {
	AgentCommand  string        `placeholder:"COMMAND" help:"A shell command that does the work of agent run in place of opencode. It gets the task on stdin."`
	AgentConfig   string        `type:"path" placeholder:"FILE" help:"An opencode configuration for every agent side, which can read it."`
	AgentMaxAwake time.Duration `default:"24h" help:"How long one stretch of an agent's work may keep its workspace awake."`
}

func (f agentFlags) config() (workspace.AgentConfig, error) {
	config := workspace.AgentConfig{Command: f.AgentCommand, MaxAwake: f.AgentMaxAwake}
	if f.AgentMaxAwake < 0 {
		return config, errors.New("--agent-max-awake is negative; use 0 to let no work keep a workspace awake")
	} else if f.AgentConfig == "" {
		return config, nil
	}
	file, err := os.ReadFile(f.AgentConfig)
	if config.Shared = textfile.Decode(file); err == nil && len(file) > maxAgentConfig {
		err = fmt.Errorf("it is larger than %d KiB", maxAgentConfig>>10)
	} else if err == nil {
		_, err = hujson.Parse([]byte(config.Shared + "\n"))
	}
	if err != nil {
		return config, fmt.Errorf("--agent-config must name a JSON file: %w", err)
	}
	return config, nil
}
