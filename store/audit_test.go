package store

import (
	"errors"
	"fmt"
	"testing"
)

func TestRefusedLoginsPushOutOnlyEachOther(t *testing.T) {
	s, err := Open(t.Context(), t.TempDir()+"/db")
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	accepted, refused := Event{Kind: LoginEvent, Action: "accepted"}, Event{Kind: LoginEvent, Action: Refused}
	var sequences [2][]uint64
	err = s.Update(func(tx Tx) error {
		trails := tx.Trails(LoginEvent)
		lastOfFull := trailEntry{Event{Kind: LoginEvent, Sequence: MaxEvents + 1}, MaxEvents}
		err := errors.Join(tx.Append(accepted, refused), Table[trailEntry](trails[1]).Put(lastOfFull), tx.Append(refused, accepted), tx.Append(accepted))
		for i, trail := range trails {
			err = errors.Join(err, trail.Forward("", func(e Event) bool { sequences[i] = append(sequences[i], e.Sequence); return true }))
		}
		return err
	})
	if got := fmt.Sprint(sequences); err != nil || got != "[[1 100003 100004] [100001 100002]]" {
		t.Errorf("the trails hold %s (%v)", got, err)
	}
}
