package protocol

import "time"

const (
	// AgentUser is the account on the agent side.
	AgentUser = "agent"
	// AgentAddress is where opencode's server listens on the agent side. While
	// that is on, the same address on the person side leads there, by AgentHost.
	AgentAddress = "127.0.0.1:13129"
	// AgentHost is a name that only the gate knows.
	AgentHost = "agent.postern.internal"
)

// The tasks of the agent side.
const (
	AgentStatusTask = "agent-status" // prints AgentStatus
	AgentReadyTask  = "agent-ready"  // the same, once the server is no longer starting
	AgentRunTask    = "agent-run"    // reads AgentJob, starts it, and prints AgentStatus
	AgentIdleTask   = "agent-idle"   // prints AgentStatus once the agent has nothing to do
	AgentLogTask    = "agent-log"    // prints the latest run's output
	AgentFollowTask = "agent-follow" // the same, until that run ends
	AgentAttachTask = "agent-attach" // becomes opencode's terminal interface
)

// AgentJob is unattended work.
type AgentJob struct {
	Prompt string `json:"prompt"`
	// Command is a shell command that takes the prompt on stdin. If empty, opencode does the work.
	Command string `json:"command"`
}

// The states of the server.
const (
	ServerNone     = "none" // another command is configured, and needs no server
	ServerStarting = "starting"
	ServerReady    = "ready"
	ServerFailed   = "failed" // it is tried again
)

// AgentServer is the state of opencode's server.
type AgentServer struct {
	State    string `json:"state"`
	Problem  string `json:"problem"`
	Restarts int    `json:"restarts"`
}

// The states of a run.
const (
	RunWorking     = "working"
	RunDone        = "done"
	RunFailed      = "failed"
	RunInterrupted = "interrupted" // its sandbox ended first
)

// AgentRun describes the latest AgentJob. Its Number is zero if there was none.
type AgentRun struct {
	Number     int       `json:"number"`
	Task       string    `json:"task"` // the start of the prompt
	State      string    `json:"state"`
	ExitStatus int       `json:"exit_status"`
	Started    time.Time `json:"started"`
	Ended      time.Time `json:"ended"`
}

// AgentStatus is the agent side's report.
type AgentStatus struct {
	Server AgentServer `json:"server"`
	Run    AgentRun    `json:"run"`
	// Busy covers a run, and work that a person has started in the conversation.
	Busy bool `json:"busy"`
	// Problem says why a task could not do what it was asked.
	Problem string `json:"problem"`
}
