//go:build linux

package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/status"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
)

const (
	proposeSocket  = protocol.RunDir + "/propose.sock"
	proposeTimeout = 10 * time.Second
	maxProposal    = 8 << 10
	// refusalPrefix starts an answer that is an error.
	refusalPrefix = "postern: "
)

// listenProposals is the only way from the sandbox's processes to a callback, and it leads only to pending drafts.
func (s *supervisor) listenProposals() error {
	listener, err := net.Listen("unix", proposeSocket)
	if err == nil {
		go acceptEach(listener, s.log, s.answerProposal) // one at a time, which is their bound
	}
	return err
}

func (s *supervisor) answerProposal(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(proposeTimeout))
	ctx, cancel := context.WithTimeout(context.Background(), proposeTimeout)
	defer cancel()
	proposal, gateway := new(callbackpb.Proposal), s.callbacks.Load()
	if json.NewDecoder(io.LimitReader(conn, maxProposal)).Decode(proposal) != nil || gateway == nil {
		return
	}
	result, err := (*gateway).SubmitPolicyAnalysis(ctx, &callbackpb.PolicyAnalysis{Proposals: []*callbackpb.Proposal{proposal}})
	if err != nil {
		s.log.Warn("the gateway refused a proposal", "error", status.Convert(err).Message())
		return
	}
	if slices.Contains(result.Refused, true) {
		_, _ = io.WriteString(conn, refusalPrefix)
	}
	_, _ = fmt.Fprintln(conn, strings.Join(result.Outcomes, "\n"))
}

// Propose asks, from any process in the sandbox, for a draft that would let binary reach address.
// It fails unless a draft for that waits for a decision, or none is needed.
func Propose(address, binary string, out io.Writer) error {
	if binary != "" && !strings.HasPrefix(binary, "/") {
		return fmt.Errorf("postern: %q is not an absolute path; give the program's path as `command -v` prints it", binary)
	}
	conn, err := net.Dial("unix", proposeSocket)
	if err != nil {
		return fmt.Errorf("postern: this command works only inside a workspace: %w", err)
	}
	defer conn.Close()
	if err := json.NewEncoder(conn).Encode(&callbackpb.Proposal{Address: address, Binary: binary}); err != nil {
		return err
	}
	answer, _ := io.ReadAll(conn)
	if len(answer) == 0 {
		return fmt.Errorf("postern: the gateway did not accept the proposal for %s; try again in a moment", address)
	} else if text := strings.TrimSpace(string(answer)); strings.HasPrefix(text, refusalPrefix) {
		return errors.New(text)
	}
	_, err = out.Write(answer)
	return err
}
