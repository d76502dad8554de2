package menu

import (
	"fmt"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
)

func TestProviderFormAsksForEachValueToWiden(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.ok(g.Providers.Create(actor("alice"), control.ProviderSpec{Name: "chat", Type: "generic", Shared: true, Endpoints: []string{"a.example"}, Env: []byte("BOT_ID=1\nBOT_KEY=2")}))
		s := g.open("alice").keys("3e\r\r\r\r\rbot\r").shows("✗ a place for a credential")
		s.keys(keyErase, "path:/bot", keySave).shows("enter the value again")
		s.keys("one\rtwo", keySave).shows("Every user can attach it").keys("y").shows("Updated chat")
		if p, err := g.Providers.Get(actor("bob"), "chat"); err != nil || fmt.Sprint(p.CredentialIn, p.Variables) != "[path:/bot] [BOT_ID BOT_KEY]" {
			g.t.Errorf("got %+v, %v", p, err)
		}
	})
}
