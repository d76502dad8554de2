package permissiontest

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/postern-ssh/postern/bastion/control"
)

// plumbing are the methods of control.Control that no user asks for, with the test that covers each.
var plumbing = map[string]string{
	"Auth.ByKey":           "TestAccessUnknownUserLooksLikeWrongKey",
	"Auth.ByToken":         "TestAccessByToken",
	"Auth.ByCertificate":   "TestTLSClientCertificates",
	"Auth.ByEmail":         "TestBrowserSingleSignOn",
	"Auth.RecordRefusal":   "TestAccessByToken",
	"SignIns.RedeemLink":   "TestWebPortsAreListedAndProxied",
	"SignIns.Ticket":       "TestWebPortsShareAndRevoke",
	"SignIns.RedeemTicket": "TestWebPortsAreListedAndProxied",
	"SignIns.Authenticate": "TestWebPortsAreListedAndProxied",
	"SignIns.SignOut":      "TestWebSignOutEndsABrowserOnEveryReplica",
	"SignIns.BySSO":        "TestBrowserSingleSignOn",
	"Sites.Open":           "TestWebPortsShareAndRevoke",
	"Tunnels.Open":         "TestTunnelOpensOnlyItsWorkspace",
	"Sessions.Open":        "TestAccessRevocation",
	"Users.KeyOptional":    "TestAccessByCertificate",
	"Users.SeedAdmin":      "TestServePrintsAWorkingLogin",
	"Repos.Seed":           "TestRepoRegisteredPath",
	"Replicas.Join":        "TestReplicasShareChangesAndRevocations",
}

func TestPlumbingNamesTestsThatExist(t *testing.T) {
	files, err := filepath.Glob("../../e2e/*_test.go")
	check(t, err)
	var source []byte
	for _, file := range files {
		text, err := os.ReadFile(file)
		check(t, err)
		source = append(source, text...)
	}
	for method, test := range plumbing {
		if !bytes.Contains(source, []byte("\nfunc "+test+"(")) {
			t.Errorf("e2e has no %s; name the test that covers %s", test, method)
		}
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
			t.Errorf("Control.%s has no row; add one to a rows_*_test.go file, saying what owner, other user, admin and nobody get", method)
		}
	}
}

func TestEveryMethodHasARowAndNeedsAToken(t *testing.T) {
	g := newGateway(t)
	for name := range allMethods {
		_, err := g.callByName(t, "", name, "", "")
		if status.Code(err) != codes.Unauthenticated || !strings.Contains(err.Error(), "token create") {
			t.Errorf("%s without a token: %v", name, err)
		}
		if !slices.ContainsFunc(operations, func(row operation) bool { return row.rpc == name }) {
			t.Errorf("no row calls %s", name)
		}
	}
}
