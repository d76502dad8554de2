//go:build linux

package image

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestOnlyARegistrysOwnChoicesAreTrusted(t *testing.T) {
	o := &origin{registry: "registry.example.com:443"}
	for _, realm := range []string{"https://gitlab.example.com/jwt/auth", "https://later.example.com/"} {
		o.learnRealm(&http.Response{Header: http.Header{"Www-Authenticate": {`Basic realm="Registry", Bearer service="x",realm="` + realm + `"`}}})
	}
	for url, want := range map[string]bool{
		"https://registry.example.com/v2/":                         true,
		"https://Registry.example.com:443/v2/a/b-c/manifests/V1.0": true,
		"https://registry.example.com/v2/a/blobs/sha256:0123":      true,
		"https://gitlab.example.com/jwt/auth?scope=repository:a":   true,
		"https://gitlab.example.com/admin":                         false,
		"https://later.example.com/":                               false,
		"https://registry.example.com:8443/v2/":                    false,
		"https://registry.example.com/redirect":                    false,
		"https://registry.example.com/v2/../redirect/blobs/x":      false,
		"https://registry.example.com/v2/%2e%2e/redirect/blobs/x":  false,
		"https://registry.example.com/v2/a/blobs/x?next=elsewhere": false,
	} {
		first, redirected := httptest.NewRequest(http.MethodGet, url, nil), httptest.NewRequest(http.MethodGet, "https://registry.example.com/v2/", nil)
		redirected.Response = &http.Response{Request: first}
		if o.chosenByRegistry(first) != want || o.chosenByRegistry(redirected) != want {
			t.Errorf("%s gave %v", url, !want)
		}
	}
}
