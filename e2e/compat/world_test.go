package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
)

// What the stored fixtures know of the outside world. These values can never change.
const (
	worldPort  = "8461"
	ticketsKey = "test-only-sealed-value"
	modelKey   = "test-only-model-key"

	ticketsPolicy = `version: 1
mode: enforce
network_policies:
  tickets: # a comment
    endpoints:
      - host: www.example.test
        port: ` + worldPort + `
        access: read-only
        deny_rules: [{method: "*", path: "/v2/admin/**"}]
`
)

// serveVendor says which credential and model it was sent.
func serveVendor(w http.ResponseWriter, r *http.Request) {
	var call struct{ Model string }
	_ = json.NewDecoder(r.Body).Decode(&call)
	key := map[string]string{"Bearer " + ticketsKey: "tickets", "Bearer " + modelKey: "models"}[r.Header.Get("Authorization")]
	w.Header().Set("Content-Type", "application/json")
	_, _ = fmt.Fprint(w, vendorReply(key, call.Model))
}

func vendorReply(key, model string) string {
	return fmt.Sprintf(`{"key":%q,"model":%q,"usage":{"prompt_tokens":10,"completion_tokens":3}}`, key, model)
}
