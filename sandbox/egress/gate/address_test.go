package gate

import (
	"net/netip"
	"strings"
	"testing"
)

var machine = Machine{Addresses: []netip.Addr{netip.MustParseAddr("11.0.0.5")}, Ports: []uint16{2222}}

// Nothing here is dialled.
func TestClassify(t *testing.T) {
	for want, addresses := range map[Class]string{
		Public: `1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 169.253.255.255 169.255.0.0
			172.15.255.255 172.32.0.0 192.167.255.255 192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255
			2001:200:: 2600::1 ::ffff:11.0.0.0 64:ff9b::b00:0 2002:b00::`,
		Private: `10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.0 127.255.255.255 172.16.0.0 172.31.255.255
			192.168.0.0 192.168.255.255 198.18.0.0 198.19.255.255 240.0.0.0 11.0.0.5
			::1 fc00:: fdff::1 fec0::1 ::7f00:1 2001::1 64:ff9b:1::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:7f00:1::`,
		Forbidden: `0.0.0.0 0.255.255.255 169.254.0.0 169.254.169.254 169.254.255.255 100.100.100.200 168.63.129.16 224.0.0.0 255.255.255.255
			:: fe80::1 fe80::1%eth0 febf::1 ff02::1 fd00:ec2::254 ::ffff:169.254.169.254 ::ffff:0.0.0.0 64:ff9b::a9fe:a9fe 2002:a9fe:a9fe::`,
	} {
		for address := range strings.FieldsSeq(addresses) {
			if got := machine.Classify(netip.AddrPortFrom(netip.MustParseAddr(address), 443)); got != want {
				t.Errorf("%s: got %d, want %d", address, got, want)
			}
		}
	}
	for address, want := range map[string]Class{
		"127.0.0.1:2222": Forbidden, "127.9.9.9:2222": Forbidden, "[::1]:2222": Forbidden, "[::ffff:11.0.0.5]:2222": Forbidden, "11.0.0.6:2222": Public,
	} {
		if got := machine.Classify(netip.MustParseAddrPort(address)); got != want {
			t.Errorf("%s: got %d, want %d", address, got, want)
		}
	}
}
