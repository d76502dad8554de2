package repo

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/forge"
)

func TestVersion2ListsInAnyOrder(t *testing.T) {
	answer := PacketLine("1 refs/heads/a\n") + PacketLine("2 HEAD symref-target:refs/heads/b\n") + PacketLine("2 refs/heads/b\n") + "0000"
	got, err := readBranches(strings.NewReader(PacketLine("version 2\n")+"0000"), func(string) (io.Reader, error) { return strings.NewReader(answer), nil })
	if err != nil || got.Default != "b" || !slices.Equal(got.Names, []string{"a", "b"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAServerThatIsNotSmartIsNamed(t *testing.T) {
	for _, answer := range []string{"<!DOCTYPE html>Sign in", strings.Repeat("0", 40) + "\trefs/heads/main\n", ""} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) }))
		defer server.Close()
		remote, _ := Parse(server.URL + "/api.git")
		lister := Lister{Dial: func(ctx context.Context, _ Remote, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}}
		if got, err := lister.Branches(t.Context(), remote, nil, forge.Credential{}); err == nil || !strings.Contains(err.Error(), "smart protocol") {
			t.Errorf("%q: got %+v, %v", answer, got, err)
		}
	}
}

func TestRefusalsAreToldApart(t *testing.T) {
	token := forge.Credential{Authorization: "Basic dDp0", Provider: "work"}
	for _, c := range []struct {
		credential        forge.Credential
		withIt, withoutIt int
		want              string
	}{
		{forge.Credential{}, 0, 401, "none was sent (HTTP 401). If its name is right, run `provider create --type github --endpoint http://127.0.0.1:"},
		{forge.Credential{}, 0, 404, "was not found"},
		{token, 401, 401, "To replace it, run `provider update work`"},
		{token, 401, 404, "To replace it, run `provider update work`"},
		{forge.Credential{Authorization: "x", Provider: "all", Shared: true}, 401, 401, "have an admin run `provider update all`"},
		{token, 403, 401, "Give that token the permission"},
		{token, 404, 401, "was not found"},
		{token, 401, 200, ""},
		{token, 403, 200, ""},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/x-git-upload-pack-advertisement")
			w.WriteHeader(map[bool]int{true: c.withIt, false: c.withoutIt}[r.Header.Get("Authorization") != ""])
			_, _ = io.WriteString(w, PacketLine("1 refs/heads/a\n")+PacketLine("1 refs/tags/v1\n")+PacketLine("1 refs/tags/v1^{}\n")+"0000")
		}))
		remote, _ := Parse(server.URL + "/api.git")
		lister := Lister{Dial: func(ctx context.Context, _ Remote, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}}
		got, err := lister.Branches(t.Context(), remote, nil, c.credential)
		if server.Close(); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) || err == nil && !slices.Equal(got.Tags, []string{"v1"}) {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}

func TestMatchOrdersWorkspacesBranchesAndTags(t *testing.T) {
	offered := Branches{"main", []string{"main", "Fix", "Rel"}, []string{"v1-RC1", "v2", "V2", "rel", "old"}}
	for typed, want := range map[string]string{
		"fix": "Fix", "v1-rc1": "v1-RC1", "rel": "rel", "REL": "Rel", "V2": "V2", "old": "Old", "new": "new", "3f9c2e1": "3f9c2e1",
	} {
		if got, err := offered.Match(typed, []string{"v2", "Old"}); got != want || err != nil {
			t.Errorf("%s: got %s, %v", typed, got, err)
		}
	}
}
