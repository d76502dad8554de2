package drivertest

import (
	"context"
	"testing"
	"time"

	"github.com/postern-ssh/postern/keys"
)

func TestTheFakeConforms(t *testing.T) {
	ring, err := keys.LoadRing(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	fake := NewFake(t)
	Run(t, Subject{Open: func(context.Context) (Driver, error) { return fake, nil }, Ring: ring, Timeout: 5 * time.Minute, NoShell: true})
}
