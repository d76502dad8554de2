package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// churn makes that many transactions of random writes and deletes, with values from a few bytes to several pages.
func churn(t testing.TB, path string, random *rand.Rand, transactions int) {
	s, err := Open(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	for range transactions {
		table, remove := fmt.Sprint("table", random.IntN(3)), random.IntN(3) == 0
		err := s.Update(func(tx Tx) (err error) {
			for i, left := random.IntN(300), random.IntN(120); left > 0 && err == nil; i, left = i+1, left-1 {
				if key := fmt.Sprintf("%040d", i); remove {
					err = tx.tx.delete(table, key)
				} else {
					err = tx.tx.put(table, key, fmt.Appendf(nil, "%q", strings.Repeat("v", 9000/(1+random.IntN(200)))))
				}
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

// contents opens the store, and returns all its rows.
func contents(t testing.TB, path string) (string, error) {
	s, err := Open(t.Context(), path)
	if err != nil {
		return "", err
	}
	defer s.Close()
	var all strings.Builder
	err = s.View(func(tx Tx) error {
		return tx.Export(func(row Row) error {
			_, err := fmt.Fprintf(&all, "%s %s %s\n", row.Table, row.Key, row.Value)
			return err
		})
	})
	return all.String(), err
}

func TestAnIntactFileIsNeverReportedAsDamaged(t *testing.T) {
	path, random := filepath.Join(t.TempDir(), "db"), rand.New(rand.NewPCG(1, 1))
	for range 40 {
		churn(t, path, random, 4)
	}
}

// sample returns a store's file up to its last page, and its contents.
func sample(t testing.TB) (file []byte, want string) {
	path := filepath.Join(t.TempDir(), "db")
	churn(t, path, rand.New(rand.NewPCG(2, 2)), 8)
	want, err := contents(t, path)
	if err != nil {
		t.Fatal(err)
	}
	if file, err = os.ReadFile(path); err != nil {
		t.Fatal(err)
	}
	used := len(bytes.TrimRight(file, "\x00"))
	return file[:used+-used&(os.Getpagesize()-1)], want
}

// refusedOrHarmless reports whether the file was refused. If not, the damage must have met only unused bytes.
func refusedOrHarmless(t *testing.T, path, damage string, file []byte, want string) bool {
	t.Helper()
	check(t, os.WriteFile(path, file, 0o600))
	got, err := contents(t, path)
	if err == nil && got != want {
		t.Errorf("with %s the store opened, with other contents", damage)
	} else if after, _ := os.ReadFile(path); err != nil && !bytes.Equal(after, file) {
		t.Errorf("with %s the file was refused, but changed", damage)
	} else if err != nil && !strings.Contains(err.Error(), "backup") && !strings.Contains(err.Error(), "format") {
		t.Errorf("with %s the error names no next step: %v", damage, err)
	}
	return err != nil
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	sound, want := sample(t)
	path, random, size := filepath.Join(t.TempDir(), "db"), rand.New(rand.NewPCG(3, 3)), os.Getpagesize()
	for name, damage := range map[string]func(file []byte, page int) []byte{
		"a cut": func(file []byte, page int) []byte { return file[:page+1+random.IntN(size-1)] },
		"zeros": func(file []byte, page int) []byte { clear(file[page:][:size]); return file },
		"ones": func(file []byte, page int) []byte {
			copy(file[page+8:], bytes.Repeat([]byte{255}, size-8))
			return file
		},
		"another page": func(file []byte, page int) []byte {
			copy(file[page+8:][:size-8], sound[random.IntN(len(sound)/size-2)*size+2*size+8:])
			return file
		},
		"a flipped bit":  func(file []byte, page int) []byte { file[page+random.IntN(size)] ^= 1 << random.IntN(8); return file },
		"a wrong offset": func(file []byte, page int) []byte { file[page+random.IntN(64)] ^= 1 << random.IntN(8); return file },
	} {
		refused := 0
		for page := 0; page < len(sound); page += size {
			if refusedOrHarmless(t, path, fmt.Sprint(name, " in page ", page/size), damage(bytes.Clone(sound), page), want) {
				refused++
			}
		}
		t.Logf("%s: %d of %d refused", name, refused, len(sound)/size)
		if refused == 0 {
			t.Errorf("%s never met a byte in use", name)
		}
	}
}

func FuzzDamagedFile(f *testing.F) {
	sound, want := sample(f)
	f.Add(uint32(2*os.Getpagesize()+10), []byte{255, 255})
	f.Fuzz(func(t *testing.T, at uint32, damage []byte) {
		file := bytes.Clone(sound)
		// More could forge the checksum along with the records.
		copy(file[int(at)%len(file):], damage[:min(len(damage), 8)])
		refusedOrHarmless(t, filepath.Join(t.TempDir(), "db"), "this input", file, want)
	})
}

func TestAWriterWithoutChecksumsLeavesNoDamage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	churn(t, path, rand.New(rand.NewPCG(4, 4)), 3)
	db, err := bolt.Open(path, 0o600, nil)
	check(t, err)
	check(t, db.Update(func(tx *bolt.Tx) error {
		bucket, _ := tx.CreateBucket([]byte("older"))
		return bucket.Put([]byte("key"), []byte("1"))
	}))
	check(t, db.Close())
	for range 2 {
		if got, err := contents(t, path); err != nil || !strings.Contains(got, "older key 1") {
			t.Fatalf("the store gave %.80q, %v", got, err)
		}
	}
}
