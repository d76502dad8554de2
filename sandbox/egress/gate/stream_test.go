package gate

import (
	"flag"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func TestScrubbingIgnoresHowTheStreamIsCut(t *testing.T) {
	const short, long = "abababab", "ababababcc"
	s := newScrubber(map[string]string{short: "S", long: "L", "tiny": "T"})
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(rapid.SampledFrom([]string{short, long, "ab", "a", "c", "tiny", "\n"})).Draw(t, "text"), "")
		stream, got := scrubStream{scrubber: s, resize: true}, ""
		for rest := text; rest != ""; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "cut")
			got += string(stream.next([]byte(rest[:n]), false))
			if rest[n-1] == '\n' && len(stream.open) > 0 {
				t.Fatalf("%q is held back after a whole line", stream.open)
			}
			rest = rest[n:]
		}
		got += string(stream.next(nil, true))
		if want := strings.NewReplacer(long, "L", short, "S").Replace(text); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// Nothing here is dialled.
func TestAdmitChecksEveryAddress(t *testing.T) {
	ranges := prefixes("10.8.0.0/24", "169.254.0.0/16")
	for _, c := range []struct {
		addresses string
		reach     policy.Reach
		ok        bool
	}{
		{"11.1.1.1 2600::1", policy.Reach{Public: true}, true},
		{"11.1.1.1 10.8.0.1", policy.Reach{Public: true}, false},
		{"11.1.1.1 ::ffff:10.8.0.1", policy.Reach{Public: true, Ranges: ranges}, true},
		{"10.8.0.1 10.8.1.0", policy.Reach{Ranges: ranges}, false},
		{"11.1.1.1", policy.Reach{Ranges: ranges}, false},
		{"", policy.Reach{Ranges: ranges}, false},
		{"10.0.0.1", policy.Reach{Private: true}, true},
		{"169.254.169.254", policy.Reach{Public: true, Private: true, Ranges: ranges}, false},
	} {
		r := route{to: policy.Address{Host: "h", Port: 80}}
		for address := range strings.FieldsSeq(c.addresses) {
			r.addrs = append(r.addrs, netip.MustParseAddr(address))
		}
		if err := r.admit(c.reach); (err == nil) != c.ok {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
