package kubeapi

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"k8s.io/client-go/rest"
)

func TestIsOpenShift(t *testing.T) {
	for group, want := range map[string]bool{"security.openshift.io": true, "route.openshift.io": false} {
		mux := http.NewServeMux()
		mux.HandleFunc("GET /apis", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = fmt.Fprintf(w, `{"kind": "APIGroupList", "apiVersion": "v1", "groups": [{"name": "apps"}, {"name": %q}]}`, group)
		})
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		client, err := NewClient(&rest.Config{Host: server.URL}, "postern")
		if err != nil {
			t.Fatal(err)
		}
		if got, err := client.IsOpenShift(t.Context()); err != nil || got != want {
			t.Errorf("%s gave %v, %v", group, got, err)
		}
	}
}
