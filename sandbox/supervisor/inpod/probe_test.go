package inpod

import (
	"errors"
	"net"
	"testing"
	"time"
)

func TestProbeTargetEndsWithoutPings(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if err := errors.Join(AwaitReach(listener.Addr().String()), ServeProbeTarget(listener, time.Millisecond)); err != nil {
		t.Fatal(err)
	}
}
