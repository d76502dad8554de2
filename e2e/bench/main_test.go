//go:build linux

package bench

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

var roundsFlag = flag.Int("rounds", 0, "rounds of each row, in place of the row's own number")

func TestMain(m *testing.M) {
	flag.Parse()
	if flag.Lookup("test.bench").Value.String() == "" {
		os.Exit(m.Run()) // the tests of the table need no gateway
	}
	if os.Getenv(rig.BuiltVariable) == "" {
		if err := makeBuild(); err != nil {
			fmt.Fprintln(os.Stderr, "make build:", err)
			os.Exit(1)
		}
	}
	rig.Main(m)
}

// makeBuild has the rig use the binaries that users get.
func makeBuild() error {
	root, err := filepath.Abs("../..")
	if err != nil {
		return err
	}
	cmd := exec.Command("make", "-s", "-C", root, "build")
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return err
	}
	return os.Setenv(rig.BuiltVariable, filepath.Join(root, "bin"))
}

// BenchmarkPostern fails on a wrong byte, not on a missed target. -bench /NAME runs one part.
func BenchmarkPostern(b *testing.B) {
	var all table
	for _, part := range []struct {
		name    string
		measure func(*fixture) []row
	}{
		{"login", warmLogin},
		{"wake", wake},
		{"create", create},
		{"bulk", bulk},
		{"scp", scp},
		{"rsync", rsync},
		{"echo", echo},
		{"gate", gate},
		{"unpack", unpack},
		{"memory", memory},
	} {
		b.Run(part.name, func(b *testing.B) { all = append(all, part.measure(newFixture(b))...) })
	}
	fmt.Printf("\n%s\n", all)
}
