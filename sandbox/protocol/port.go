package protocol

import "strconv"

const (
	// SiteChannel carries one connection to the Site in its extra data, on a link whose Session has Web set.
	SiteChannel = "site@postern"
	// PortsRequest is a global request on such a link. Its reply is a JSON array of Listener.
	PortsRequest = "ports@postern"
	// MaxListeners bounds that reply.
	MaxListeners = 256
	// IDEDir holds the IDE's socket, state and log. It is the person side's own, and empty at each start.
	IDEDir = "/tmp/postern-ide"
	// IDESocket is where the IDE listens. It has no port, so no share can lead there.
	IDESocket = IDEDir + "/http.sock"
)

// A Site is what a browser can open in a workspace: a port's number in decimal, or one of these.
type Site string

// The sites that are not ports.
const (
	IDESite   Site = "ide"
	AgentSite Site = "agent"
)

// PortSite names a port.
func PortSite(port uint16) Site { return Site(strconv.Itoa(int(port))) }

// Port is zero unless s is a port in canonical form.
func (s Site) Port() uint16 {
	if n, err := strconv.ParseUint(string(s), 10, 16); err == nil && PortSite(uint16(n)) == s {
		return uint16(n)
	}
	return 0
}

// Valid reports whether s can be in a workspace.
func (s Site) Valid() bool { return s == IDESite || s == AgentSite || s.Port() != 0 }

// Listener is a TCP port that a user's process listens on.
type Listener struct {
	Port    uint16 `json:"port"`
	Program string `json:"program"` // empty if it is unknown
}
