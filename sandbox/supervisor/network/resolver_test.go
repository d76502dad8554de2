//go:build linux

package network

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
)

// ask returns Go's resolver, which reaches r over a pipe as it would over TCP.
func ask(r Resolver) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go r.serveStream(far)
		return near, nil
	}}
}

func isNotFound(err error) bool {
	failure, ok := errors.AsType[*net.DNSError](err)
	return ok && failure.IsNotFound
}

func TestEachNameHasAnAddressThatLeadsBackToIt(t *testing.T) {
	names, benchmarking := new(Names), netip.MustParsePrefix("198.18.0.0/15")
	resolver := ask(Resolver{Names: names})
	for asked, want := range map[string]string{"db.corp.test.": "db.corp.test", "DB.Corp.Test.": "db.corp.test", "db.": "db", "_a.b-1.test.": "_a.b-1.test"} {
		got, err := resolver.LookupNetIP(t.Context(), "ip", asked)
		if err != nil || len(got) != 1 || !benchmarking.Contains(got[0].Unmap()) {
			t.Fatalf("%s gave %v, %v", asked, got, err)
		}
		host, _ := names.Host(got[0])
		reverse, _ := resolver.LookupAddr(t.Context(), got[0].String())
		if host != want || !slices.Equal(reverse, []string{want + "."}) {
			t.Errorf("the address of %s stands for %q, and its PTR is %q", asked, host, reverse)
		}
	}
	for address, want := range map[string]string{"11.1.2.3": "11.1.2.3", "::ffff:11.1.2.3": "11.1.2.3", "198.18.0.2": "198.18.0.2", "127.0.73.1": "inference.local"} {
		if host, _ := names.Host(netip.MustParseAddr(address)); host != want {
			t.Errorf("%s stands for %q", address, host)
		}
	}
}

func TestNamesKeepTheirAddresses(t *testing.T) {
	var names, afterSleep Names
	first := names.Address("db.corp.test")
	seen := map[netip.Addr]bool{first: true}
	for i := range 20000 {
		seen[names.Address(fmt.Sprint("host", i, ".test"))] = true
	}
	if len(seen) != 20001 || names.Address("db.corp.test") != first || afterSleep.Address("db.corp.test") != first {
		t.Errorf("%d addresses, and the first name has %v in place of %v", len(seen), names.Address("db.corp.test"), first)
	}
	for i := range 2 * slots {
		names.Address(fmt.Sprint("flood", i, ".test"))
	}
	if host, _ := names.Host(names.Address("late.test")); host != "late.test" || len(names.bySlot) > slots {
		t.Errorf("after a flood the table has %d names, and a new one leads to %q", len(names.bySlot), host)
	}
}

func TestWhatHasNoMadeUpAddress(t *testing.T) {
	resolver := ask(Resolver{new(Names), ownhost.Host{Name: "api"}})
	for _, name := range []string{"a.b.localhost.", "api."} {
		got, err := resolver.LookupHost(t.Context(), name)
		if slices.Sort(got); fmt.Sprint(got) != "[127.0.0.1 ::1]" {
			t.Errorf("%s gave %v, %v", name, got, err)
		}
	}
	_, invalid := resolver.LookupHost(t.Context(), "no.invalid.")
	_, numeric := resolver.LookupHost(t.Context(), "a.1.")
	_, text := resolver.LookupTXT(t.Context(), "data.example.test.")
	_, reverse := resolver.LookupAddr(t.Context(), "11.1.2.3")
	_, withoutRedirect := ask(Resolver{}).LookupHost(t.Context(), "example.test.")
	for _, err := range []error{invalid, numeric, text, reverse, withoutRedirect} {
		if !isNotFound(err) {
			t.Errorf("got %v", err)
		}
	}
}

func TestDamagedQueriesGetAValidAnswerOrNone(t *testing.T) {
	resolver, random := Resolver{Names: new(Names)}, rand.New(rand.NewPCG(1, 2))
	for _, name := range []string{"db.corp.test.", "1.1.18.198.in-addr.arpa."} {
		query, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name), Type: dnsmessage.TypeA, Class: dnsmessage.ClassINET}}}).Pack()
		for range 5000 {
			damaged := slices.Clone(query[:len(query)-random.IntN(3)])
			damaged[random.IntN(len(damaged))] = byte(random.Uint32())
			var reply dnsmessage.Message
			if answer := resolver.Answer(damaged); answer != nil && (reply.Unpack(answer) != nil || !reply.Response) {
				t.Fatalf("%q got %q", damaged, answer)
			}
		}
	}
}
