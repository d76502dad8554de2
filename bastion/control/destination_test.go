package control

import "testing"

func TestOnlyItsUserOnThisMachineIsShownTheKey(t *testing.T) {
	key := IdentityFile{User: "alice", File: "/data/admin_key"}
	for _, c := range []struct{ login, address, want string }{
		{"alice", "127.0.0.1:2222", "-i /data/admin_key -p 2222 alice@127.0.0.1"},
		{"alice+api", "localhost:22", "-i /data/admin_key alice+api@localhost"},
		{"alice", "[::1]:2222", "-i /data/admin_key -p 2222 alice@::1"},
		{"alice2+api", "127.0.0.1:2222", "-p 2222 alice2+api@127.0.0.1"},
		{"alice", "gateway.example.com:22", "alice@gateway.example.com"},
	} {
		if got := Destination(c.login, c.address, key.At(c.address)); got != c.want {
			t.Errorf("%s at %s is %q, want %q", c.login, c.address, got, c.want)
		}
	}
}
