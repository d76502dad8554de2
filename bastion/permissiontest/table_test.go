// Package permissiontest is the permission table: it tries every operation of control.Control through the
// commands, gRPC and the menu. The gateway runs in the test's process, on a fake driver.
//
// In each row, bob owns the subject, carol is another user, alice is the admin, and nobody has an unknown key or a revoked token.
// To add a row, put an operation in one of the rows_*_test.go files, and name it in menuWays or menuLacks.
package permissiontest

import (
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/store"
)

// An outcome is what a caller gets.
type outcome string

const (
	allowed   outcome = "allowed"
	hidden    outcome = "allowed, without the subject"
	forbidden outcome = "denied"
	notFound  outcome = "not found"
	refused   outcome = "not authenticated"
	// rejected is for input that is found wrong only once the caller has been let through.
	rejected outcome = "invalid"
	// unoffered is for a face that shows the caller no way to it.
	unoffered outcome = "not offered"
)

func (got outcome) meets(want outcome) bool {
	return got == want || got == unoffered && want != allowed && want != refused
}

type expectations struct{ owner, other, admin, nobody outcome }

var (
	forEveryUser  = expectations{allowed, allowed, allowed, refused}
	ownerOrAdmin  = expectations{allowed, notFound, allowed, refused}
	ownerOnly     = expectations{allowed, notFound, forbidden, refused}
	ownerInSecret = expectations{allowed, notFound, notFound, refused}
	adminOnly     = expectations{forbidden, forbidden, allowed, refused}
	listedToBoth  = expectations{allowed, hidden, allowed, refused}
	listedToOwner = expectations{allowed, hidden, hidden, refused}
)

// An operation is a row. Its texts may use the scene's variables, such as $W.
type operation struct {
	// name is a method of control.Control, and for a further row of the same method a space and a remark.
	name string
	want expectations
	// prepare runs before each attempt.
	prepare func(*scene)
	// shows is in the output if the attempt is allowed, and in no other.
	shows string
	// records is the change that the audit trail gains if the attempt is allowed. No other may leave any.
	records string
	// took reports whether it had its effect, for what neither shows nor records anything.
	took func(*scene) bool

	// How the command and gRPC faces do it, or lacks(why). The menu's steps are in menuWays, by the row's name.
	command, stdin string
	rpc, request   string
}

const lacksPrefix = "lacks: "

func lacks(why string) string { return lacksPrefix + why }

// An attempt does a row as a user, or as "nobody".
type attempt func(s *scene, user string) (got outcome, output string)

// A face returns how it does a row, or else why it does not.
type face func(operation) (do attempt, whyNot string)

var faces = map[string]face{"command": commandFace, "gRPC": grpcFace, "menu": menuFace}

// operations run in this order on one gateway for each face, and a row may build on those before it.
var operations = slices.Concat(agentRows, browserRows, workspaceRows, fileRows, providerRows, policyRows, accountRows, snapshotRows)

// A scene is a row's test on one face's gateway.
type scene struct {
	*testing.T
	*gateway
	// vars has W, the id of bob's workspace; ME, the caller; N, a name that is new in each attempt; PATH, the repo's; and what prepare adds.
	vars map[string]string
}

var variable = regexp.MustCompile(`\$[A-Z]+`)

func (s *scene) expand(text string) string {
	return variable.ReplaceAllStringFunc(text, func(name string) string { return cmp.Or(s.vars[name[1:]], name) })
}

// supervisor is that of bob's workspace.
func (s *scene) supervisor() *drivertest.Supervisor { return s.below.Driver.Supervisor(s.vars["W"]) }

// changesBy returns the changes that the audit trail gains while act runs.
func (s *scene) changesBy(act func()) (changes []string) {
	admin := s.actors["alice"]
	before, err := s.control.Audit.List(admin, control.AuditFilter{Kind: store.ChangeEvent, Limit: 1})
	check(s, err)
	act()
	after, err := s.control.Audit.List(admin, control.AuditFilter{Kind: store.ChangeEvent, Limit: 10, Since: before[0].Time})
	check(s, err)
	for _, event := range after {
		if event.Sequence > before[0].Sequence {
			changes = append(changes, event.User+": "+event.Action)
		}
	}
	return changes
}

// startWorkspace creates or wakes bob's workspace, which an earlier attempt may have stopped or deleted.
func (s *scene) startWorkspace() {
	ws, err := s.control.Workspaces.Start(s.Context(), s.actors["bob"], "api", control.Visitor{Progress: io.Discard})
	check(s, err)
	s.vars["W"] = ws.ID
}

func (s *scene) try(row operation, do attempt, user string, want outcome) {
	s.serial++
	s.vars["N"], s.vars["ME"] = fmt.Sprint("name", s.serial, "x"), user
	if s.supervisor() == nil {
		s.startWorkspace()
	}
	if row.prepare != nil {
		row.prepare(s)
	}
	var got outcome
	var output string
	changes := s.changesBy(func() { got, output = do(s, user) })

	shown := row.shows != "" && strings.Contains(output, s.expand(row.shows))
	if got == allowed && row.shows != "" && !shown {
		got = hidden
	}
	switch {
	case !got.meets(want):
		s.Errorf("%s as %s: %s, want %s\n%s", row.name, user, got, want, output)
	case got == allowed && row.records != "" && !slices.Contains(changes, user+": "+row.records):
		s.Errorf("%s as %s recorded %q, want %s", row.name, user, changes, row.records)
	case (got != allowed || row.records == "") && changes != nil:
		s.Errorf("%s as %s was %s, and yet changed something: %q", row.name, user, got, changes)
	case row.took != nil && row.took(s) != (got == allowed):
		s.Errorf("%s as %s was %s, but its effect says otherwise", row.name, user, got)
	}
}

func TestEveryOperationThroughEveryFace(t *testing.T) {
	for name, f := range faces {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t)
			for _, row := range operations {
				if do, _ := f(row); do != nil {
					t.Run(row.name, func(t *testing.T) {
						s := &scene{t, g, map[string]string{"PATH": g.repo}}
						s.try(row, do, "nobody", row.want.nobody)
						s.try(row, do, "carol", row.want.other)
						s.try(row, do, "alice", row.want.admin)
						s.try(row, do, "bob", row.want.owner)
					})
				}
			}
		})
	}
}
