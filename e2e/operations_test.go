package e2e

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/e2e/rig"
)

// This file is the runner of the permission table. Rows join it with addOperations and faces
// with addFace, from any file. In each row, bob owns the subject, carol is another user,
// alice is the admin, and nobody has a key or token that the gateway does not know.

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

// An operation is a row. Its texts may use the scene's variables, such as $W.
type operation struct {
	// name is a method of control.Control, and for a further row of the same method a space and a remark.
	name string
	want expectations
	// prepare runs before each attempt.
	prepare func(*opScene)
	// shows is in the output if the attempt is allowed, and in no other.
	shows string
	// records is the change that the audit trail gains if the attempt is allowed. No other may leave any.
	records string
	// took reports whether it had its effect, for what neither shows nor records anything.
	took func(*opScene) bool

	// How the command and gRPC faces do it, or lacks(why). A further face keeps its own steps, by the row's name.
	command, stdin string
	rpc, request   string
}

const lacksPrefix = "lacks: "

func lacks(why string) string { return lacksPrefix + why }

// An attempt does a row as a user, or as "nobody".
type attempt func(s *opScene, user string) (got outcome, output string)

// A face returns how it does a row, or else why it does not.
type face func(operation) (do attempt, whyNot string)

var (
	operations []operation
	faces      = map[string]face{}
	// plumbing are the methods of control.Control that no user asks for, with the test that covers each.
	plumbing = map[string]string{}
)

func addOperations(rows ...operation) { operations = append(operations, rows...) }
func addFace(name string, f face)     { faces[name] = f }

// An opScene is one face's gateway.
type opScene struct {
	*testing.T
	g *rig.Gateway
	// api has a client for each user, and one with a revoked token for nobody.
	api map[string]*rig.API
	// vars has W, the id of bob's workspace; ME, the caller; N, a name that is new in each attempt; and what prepare adds.
	vars   map[string]string
	serial int
}

func newOpScene(t *testing.T) *opScene {
	path := rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")
	s := &opScene{T: t, g: rig.Start(t, "--repo", "api="+path, "--agent-command", "cat"), api: map[string]*rig.API{}, vars: map[string]string{"PATH": path}}
	s.g.AddUser("bob")
	s.g.AddUser("carol")
	s.g.Key("nobody")
	for _, user := range []string{"alice", "bob", "carol"} {
		s.api[user] = s.g.API(user)
	}
	token := s.g.Run("alice", "token create").OK()
	s.g.Run("alice", "token revoke "+token).OK()
	s.api["nobody"] = s.g.Dial(token)
	return s
}

// expand leaves alone what is no variable, such as a shell's own.
func (s *opScene) expand(text string) string {
	return regexp.MustCompile(`\$[A-Z]+`).ReplaceAllStringFunc(text, func(name string) string { return cmp.Or(s.vars[name[1:]], name) })
}

func (s *opScene) changesAfter(sequence uint64) (changes []string, latest uint64) {
	admin := s.api["alice"]
	for _, event := range rig.Of(admin.ListAuditEvents(admin.Ctx, &pb.ListAuditEventsRequest{Kind: "change", Limit: 10})).OK(s.T).Events {
		if latest = max(latest, event.Sequence); event.Sequence > sequence {
			changes = append(changes, event.User+": "+event.Action)
		}
	}
	return changes, latest
}

func (s *opScene) try(row operation, do attempt, user string, want outcome) {
	s.serial++
	s.vars["N"], s.vars["ME"] = fmt.Sprint("name", s.serial, "x"), user
	owner := s.api["bob"]
	s.vars["W"] = rig.Of(owner.StartWorkspace(owner.Ctx, &pb.StartWorkspaceRequest{Workspace: "api"})).OK(s.T).Workspace.Id
	if row.prepare != nil {
		row.prepare(s)
	}
	_, before := s.changesAfter(0)
	got, output := do(s, user)
	changes, _ := s.changesAfter(before)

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
	t.Parallel()
	for name, f := range faces {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if name != "gRPC" { // a face knows no driver, so one is enough to take every operation to a cluster
				rig.LocalOnly(t)
			}
			s := newOpScene(t)
			for _, row := range operations {
				if do, _ := f(row); do != nil {
					s.try(row, do, "nobody", row.want.nobody)
					s.try(row, do, "carol", row.want.other)
					s.try(row, do, "alice", row.want.admin)
					s.try(row, do, "bob", row.want.owner)
				}
			}
		})
	}
}

func TestEveryOperationHasARow(t *testing.T) {
	rows := map[string]bool{}
	methods := map[string]bool{}
	for noun := range reflect.TypeFor[control.Control]().Fields() {
		if noun.Name == "Web" || noun.Name == "Log" {
			continue
		}
		for method := range noun.Type.Methods() {
			methods[noun.Name+"."+method.Name] = true
		}
	}
	for _, row := range operations {
		method, _, _ := strings.Cut(row.name, " ")
		rows[method] = true
		if !methods[method] {
			t.Errorf("the row %s is for no method of Control", row.name)
		}
		if row.shows == "" && row.records == "" && row.took == nil && slices.Contains([]outcome{row.want.owner, row.want.admin}, allowed) {
			t.Errorf("the row %s has no way to tell that it worked; give it shows, records or took", row.name)
		}
		for name, f := range faces {
			if do, whyNot := f(row); do == nil && whyNot == "" {
				t.Errorf("the %s face neither does %s nor says why not", name, row.name)
			}
		}
	}
	for method := range methods {
		if !rows[method] && plumbing[method] == "" {
			t.Errorf("Control.%s has no row; add one with addOperations, saying what owner, other user, admin and nobody get", method)
		}
	}
}
