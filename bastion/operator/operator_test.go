//go:build linux

package operator

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/store"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

const workspace = "0123456789ab"

func emptyHome(t testing.TB) Home {
	dir := t.TempDir()
	return Home{Data: dir, Keys: dir, Store: filepath.Join(dir, "postern.db")}
}

func (h Home) with(t testing.TB, use func(Direct)) {
	records := must(store.Open(t.Context(), h.Store))
	defer records.Close()
	use(Direct{h, records})
}

// usedHome has mark as a provider's value, and in a file of each folder of a volume.
func usedHome(t testing.TB, mark string) Home {
	h := emptyHome(t)
	h.with(t, func(d Direct) {
		check(d.Records.Update(func(tx store.Tx) error {
			record := store.Provider{ID: "1", Owner: "alice", Name: "vault", Type: "generic"}
			check(provider.Seal(must(h.KeyFiles().Ring(tx)), &record, map[string]string{"KEY": mark}))
			return errors.Join(tx.Providers().Put(record), tx.Workspaces().Put(store.Workspace{ID: workspace}),
				tx.Workspaces().Put(store.Workspace{ID: "ba9876543210", Restoring: true}))
		}))
	})
	for _, folder := range volumeFolders {
		dir := filepath.Join(h.Data, volumesDir, workspace, folder)
		check(errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(dir+"/file", []byte(mark), 0o600)))
	}
	return h
}

// requireWhole starts as a gateway does, and finds mark everywhere.
func (h Home) requireWhole(t *testing.T, mark string) {
	t.Helper()
	check(errors.Join(h.Restore().Finish(t.Context()), h.KeyFiles().Retire(t.Context())))
	h.with(t, func(d Direct) {
		check(d.Records.View(func(tx store.Tx) error {
			if opened := must(provider.Open(must(h.KeyFiles().Ring(tx)), must(tx.Providers().Get("alice/vault")))); opened.Values["KEY"] != mark {
				t.Errorf("the provider has %v", opened.Values)
			}
			return nil
		}))
	})
	for _, folder := range volumeFolders {
		if got := must(os.ReadFile(filepath.Join(h.Data, volumesDir, workspace, folder, "file"))); string(got) != mark {
			t.Errorf("%s has %s", folder, got)
		}
	}
	if exists(h.private(stagedDir)) || exists(h.private(pendingDir)) || exists(h.Restore().stagedVolumes()) {
		t.Error("part of a restore is left")
	}
}

func (h Home) backup(t testing.TB) []byte {
	var out bytes.Buffer
	h.with(t, func(d Direct) { must(Backup(t.Context(), h, &out, must(d.Export(t.Context(), Request{})), "test")) })
	return out.Bytes()
}

func TestInterruptedRestoreIsAllOrNothing(t *testing.T) {
	backup := usedHome(t, "backup").backup(t)
	stage := func() (h Home, crash func()) {
		h = usedHome(t, "before")
		staged := must(h.Restore().Stage(t.Context(), bytes.NewReader(backup), false, ""))
		if _, err := h.Restore().Stage(t.Context(), bytes.NewReader(backup), false, ""); !errors.Is(err, errRestoring) {
			t.Fatalf("a second restore gave %v", err)
		}
		return h, func() { check(staged.lock.Close()) }
	}
	h, crash := stage()
	crash()
	h.requireWhole(t, "before")

	// Each of the six moves has two renames.
	for renames := range 13 {
		h, crash := stage()
		check(h.Restore().Commit(t.Context(), Request{Replace: true}))
		p := must(readPlan(h.private(pendingDir)))
		state, volumes := h.Restore().moves(h.private(pendingDir), p)
		moves := slices.Concat(volumes, state)
		for _, m := range moves[:renames/2] {
			check(m.run(p.Suffix))
		}
		if renames%2 == 1 {
			check(os.Rename(moves[renames/2].to, moves[renames/2].to+p.Suffix))
		}
		crash()
		h.requireWhole(t, "backup")
		for _, m := range moves {
			if !exists(m.to + p.Suffix) {
				t.Errorf("after %d renames, the earlier %s is lost", renames, m.to)
			}
		}
	}
}

func TestRestoreReplacesNothingWithoutTheFlag(t *testing.T) {
	backup := usedHome(t, "backup").backup(t)
	for _, kept := range []string{"postern.db", keys.HostFile, keys.MasterFile, volumesDir} {
		h := emptyHome(t)
		check(os.Rename(filepath.Join(usedHome(t, "before").Data, kept), filepath.Join(h.Data, kept)))
		staged := must(h.Restore().Stage(t.Context(), bytes.NewReader(backup), false, ""))
		if err := h.Restore().Commit(t.Context(), Request{}); err == nil || !strings.Contains(err.Error(), kept) {
			t.Errorf("over %s: %v", kept, err)
		}
		check(staged.Close())
	}
}

func TestRestoreDropsIncompleteWorkspaces(t *testing.T) {
	h := emptyHome(t)
	staged := must(h.Restore().Stage(t.Context(), bytes.NewReader(usedHome(t, "backup").backup(t)), false, ""))
	check(errors.Join(h.Restore().Commit(t.Context(), Request{}), staged.Close()))
	h.requireWhole(t, "backup")
	h.with(t, func(d Direct) {
		if all := must(store.Read(d.Records, func(tx store.Tx) ([]store.Workspace, error) { return tx.Workspaces().All() })); len(all) != 1 {
			t.Errorf("the workspaces are %v", all)
		}
	})
}

func TestInterruptedRotationLosesNothing(t *testing.T) {
	h := usedHome(t, "value")
	old := must(keys.LoadRing(h.Keys))
	next := old.Next()
	check(writeFile(h.masterFile(), keys.FormatMasters(old, next)))
	h.requireWhole(t, "value")

	var sealed []byte
	h.with(t, func(d Direct) {
		sealed = must(store.Read(d.Records, func(tx store.Tx) (store.Provider, error) { return tx.Providers().Get("alice/vault") })).Sealed
		if done := must(d.Rotate(t.Context(), Request{})); done.Fingerprint != next.Fingerprint() {
			t.Errorf("the rotation went to %+v", done)
		}
		if d.Records.View(func(tx store.Tx) error { return tx.RequireMaster(old.ID(), old.Fingerprint()) }) == nil {
			t.Error("the old key may still seal")
		}
	})
	lingers := func() bool {
		return bytes.Contains(must(os.ReadFile(h.Store)), base64.StdEncoding.AppendEncode(nil, sealed))
	}
	if !lingers() {
		t.Error("the search cannot find a value in a free page")
	}
	check(os.WriteFile(h.Store+".new", []byte("half written"), 0o600))
	h.requireWhole(t, "value")
	if lingers() || !bytes.Equal(must(os.ReadFile(h.masterFile())), keys.FormatMasters(next)) {
		t.Error("the old key, or what it sealed, is still on disk")
	}
}

func TestRotationRefusesWhatItCannotOpen(t *testing.T) {
	h := usedHome(t, "value")
	other := must(os.ReadFile(usedHome(t, "other").masterFile()))
	check(writeFile(h.masterFile(), other))
	h.with(t, func(d Direct) {
		if _, err := d.Rotate(t.Context(), Request{}); err == nil || !strings.Contains(err.Error(), "alice/vault") {
			t.Errorf("got %v", err)
		}
	})
	if !bytes.Equal(must(os.ReadFile(h.masterFile())), other) {
		t.Error("the file was changed")
	}
}

func TestMembersStayInside(t *testing.T) {
	for _, member := range []string{"../x", "/etc/x", "keys/../../x", "keys/admin_key", "volumes/../home.tar.zst", "snapshots/../x.tar.zst", "plan.json", labelMember + ".000001"} {
		var out bytes.Buffer
		w := newArchive(&out, Label{Format: 1, StoreFormat: 1})
		w.addBytes(member, nil)
		check(w.close())
		if _, err := Check(&out); err == nil || !strings.Contains(err.Error(), "unexpected file") {
			t.Errorf("%s gave %v", member, err)
		}
	}
}

func TestLaterMemberReplacesAFailedOne(t *testing.T) {
	var out bytes.Buffer
	w, path := newArchive(&out, Label{Format: 1, StoreFormat: 1}), filepath.Join(t.TempDir(), "member")
	_ = w.add(recordsMember, func(out io.Writer) error { must(out.Write(make([]byte, pieceSize+1))); return io.ErrUnexpectedEOF })
	w.addBytes(recordsMember, []byte("whole"))
	check(w.close())
	must(readArchive(&out, func(_ string, continued bool, piece []byte) error { return spool(path, continued, piece) }))
	if got := must(os.ReadFile(path)); string(got) != "whole" {
		t.Errorf("got %.20q", got)
	}
}

// FuzzDamage changes one byte and cuts the end off. Whatever passes must hold what was written.
func FuzzDamage(f *testing.F) {
	good := usedHome(f, "value").backup(f)
	read := func(backup []byte) (all string, err error) {
		_, _, err = readContents(bytes.NewReader(backup), func(member string, _ bool, piece []byte) error { all += member + string(piece); return nil })
		return all, err
	}
	want := must(read(good))
	for at := uint(0); at < uint(len(good)); at += 199 {
		f.Add(at, byte(1), uint(0))
		f.Add(at, byte(0), at)
	}
	f.Fuzz(func(t *testing.T, at uint, flip byte, cut uint) {
		bad := bytes.Clone(good)
		bad[at%uint(len(bad))] ^= flip
		if got, err := read(bad[:uint(len(bad))-cut%uint(len(bad))]); err == nil && got != want {
			t.Error("the damage went unnoticed")
		}
	})
}
