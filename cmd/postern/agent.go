package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
)

const maxAgentConfig = 256 << 10

type agentFlags struct {
	AgentCommand  string        `placeholder:"COMMAND" help:"A shell command to use instead of opencode for the command agent run. It gets the task on stdin."`
	AgentConfig   string        `type:"path" placeholder:"FILE" help:"An opencode configuration file for every agent side. Agents can read it."`
	AgentMaxAwake time.Duration `default:"24h" help:"How long an agent's continuous work may keep its workspace awake."`
}

func (f agentFlags) config() (agent.Config, error) {
	config := agent.Config{Command: f.AgentCommand, MaxAwake: f.AgentMaxAwake}
	if f.AgentMaxAwake < 0 {
		return config, errors.New("--agent-max-awake is negative; use 0 if an agent's work should never keep a workspace awake")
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
