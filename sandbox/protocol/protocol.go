// Package protocol is what the gateway and a supervisor say to each other over a link.
//
// A gateway adopts sandboxes that an older release started, so the JSON here only ever gains fields.
package protocol

import (
	"encoding/json"
	"net"
	"time"

	"github.com/postern-ssh/postern/keys"
)

const (
	// HelloRequest is the first request on every link. Its payload is a Hello.
	HelloRequest = "hello@postern"
	// HeadRequest tells the gateway, on the control link, what is checked out: a branch, or the start of a commit's name.
	HeadRequest = "head@postern"
	// EgressChannel carries one HTTP proxy connection from the supervisor to the gate. Its extra data is a Caller.
	EgressChannel = "egress@postern"
	// CallbackChannel carries the supervisor's gRPC connection to the gateway.
	CallbackChannel = "callback@postern"
	// CheckoutDir is where every sandbox has its checkout.
	CheckoutDir = "/workspace"
	// SupervisorPath is where every sandbox has the supervisor's binary, read-only.
	SupervisorPath = "/.postern/bin/postern-supervisor"
	// ProxyPort is the supervisor's proxy on loopback. It is fixed because tools write it into files that outlive a sandbox.
	ProxyPort = 13128
	// InferenceHost serves the inference route. For tools that ignore proxies, every
	// sandbox's hosts file gives it InferenceIP, where the supervisor listens.
	InferenceHost = "inference.local"
	// InferenceIP is on loopback.
	InferenceIP = "127.0.73.1"
	// LayerPath is where a machine shows what its users have changed in the root file system, read-only.
	LayerPath = "/.postern/layer"
	// RunDir is writable in every sandbox, and empty at each start.
	RunDir = "/.postern/run"
	// KnownHostsPath has the keys of SSH remotes that the gateway knows.
	KnownHostsPath = RunDir + "/known_hosts"
	// GitSSH is the ssh for git. By the proxy, it can show why the gate has refused a connection.
	GitSSH = "ssh -o 'ProxyCommand=" + SupervisorPath + " connect %h %p' -o GlobalKnownHostsFile=" + KnownHostsPath
)

// BundleVariables name the CA bundle. They cover OpenSSL (and so Python and Ruby), Go, curl, git, requests, pip, Node, the AWS tools, cargo, Deno, gRPC and Nix.
var BundleVariables = []string{
	"SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "REQUESTS_CA_BUNDLE", "PIP_CERT",
	"NODE_EXTRA_CA_CERTS", "AWS_CA_BUNDLE", "CARGO_HTTP_CAINFO", "DENO_CERT", "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", "NIX_SSL_CERT_FILE",
}

// Shells are the login shells, in the order in which a sandbox looks for one.
var Shells = []string{"/bin/bash", "/usr/bin/bash", "/usr/local/bin/bash", "/bin/sh"}

// Boot is what a driver gives a supervisor as it starts. It holds the side's
// key, so it must reach no process that the supervisor starts.
type Boot struct {
	Side keys.Side `json:"side"`
	User string    `json:"user"`
	// OrphanTimeout ends a supervisor that has had no link for so long; zero means never.
	OrphanTimeout time.Duration `json:"orphan_timeout"`
	// Skew bounds the age of an NSSH1 hello.
	Skew time.Duration `json:"skew"`
	// Machine is set by a supervisor that finds itself in one: its user has root.
	Machine bool `json:"-"`
	// MaxProcesses bounds users' processes and threads; zero leaves it to the driver.
	MaxProcesses uint64 `json:"max_processes"`
	// Certificates carries sandbox.Spec's to a pod, which builds its machine only once it has this record.
	Certificates string `json:"certificates,omitempty"`
}

// Home is where a user's home folder is in every sandbox.
func Home(user string) string { return "/home/" + user }

// Hello says what a link is for. Exactly one field is set.
type Hello struct {
	Control *Setup   `json:"control,omitempty"`
	Session *Session `json:"session,omitempty"`
}

// Setup opens the control link, and replaces what an earlier one set.
type Setup struct {
	// KnownHosts holds the keys of SSH remotes, in known_hosts format.
	KnownHosts    string        `json:"known_hosts"`
	OrphanTimeout time.Duration `json:"orphan_timeout"`
	// KeepAwake is how long work, or a named terminal's job, may delay that timeout.
	KeepAwake time.Duration `json:"keep_awake"`
	// IdleTimeout is the gateway's, and says how finely work is measured.
	IdleTimeout time.Duration `json:"idle_timeout,omitempty"`
}

// Session opens a link that carries one client's channels.
type Session struct {
	Client        string `json:"client"` // host:port, as the gateway sees them
	Server        string `json:"server"`
	ClientVersion string `json:"client_version"`
	ForceCommand  string `json:"force_command"`
	// Task makes the link's exec requests run the supervisor's own subcommand of
	// that name, without the user's shell or its start-up files.
	Task bool `json:"task"`
	// Web makes it the link for browsers, which has only SiteChannel and PortsRequest.
	Web bool `json:"web"`
	// Lifecycle makes it a link that has only ActivityRequest and StoppingRequest.
	Lifecycle bool `json:"lifecycle,omitempty"`
	// Rebuild is the command to name if a machine's shell cannot start.
	Rebuild string `json:"rebuild,omitempty"`
	// Retry has the agent side try its server again now, if that has failed.
	Retry bool `json:"retry"`
	// Unconfined exempts what runs nothing of the user's, such as the first clone, from the filesystem rules.
	Unconfined bool `json:"unconfined"`
}

// Caller is the program behind a connection, as far as the supervisor can tell.
type Caller struct {
	// Binaries are its executable, then its ancestors', then the policy's other names for any of them.
	Binaries []string `json:"binaries"`
}

// ParseCaller treats a malformed description as an unknown program.
func ParseCaller(extra []byte) (caller Caller) {
	if json.Unmarshal(extra, &caller) != nil {
		return Caller{}
	}
	return caller
}

// The tasks, and what they read and print as JSON.
const (
	CheckoutTask = "checkout" // reads Checkout, prints CheckoutResult, and reports progress on stderr
	UnsavedTask  = "unsaved"  // prints Unsaved
)

// Checkout asks for the first clone.
type Checkout struct {
	URL    string `json:"url"`
	Branch string `json:"branch"` // or a tag, or a commit
	Base   string `json:"base"`   // what Branch is made from if the repo lacks it
	// PathPrefix turns a submodule's path on the gateway's machine into a URL; it
	// is set only when the repo itself is such a path.
	PathPrefix string `json:"path_prefix"`
}

// CheckoutResult has an empty Problem when the checkout is there.
type CheckoutResult struct {
	Problem string `json:"problem"`
	// LargeFiles means that the new clone uses Git LFS, and has only the pointers.
	LargeFiles bool `json:"large_files"`
}

// Unsaved counts the work that exists only in a checkout.
type Unsaved struct {
	Files   int `json:"files"`   // changed or untracked
	Commits int `json:"commits"` // on no remote
	Stashes int `json:"stashes"`
}

// IsLoopback reports whether host means "this machine" without asking DNS.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }
