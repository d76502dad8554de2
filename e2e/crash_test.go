package e2e

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/postern-ssh/postern/e2e/rig"
)

var (
	crashRounds = flag.Int("crash-rounds", len(crashOperations), "how often TestCrashDuringOperations kills the gateway")
	crashSeed   = flag.Uint64("crash-seed", 1, "what decides when it does")
)

const (
	// overshoot is the part of the kill points that lie beyond an operation's usual end.
	overshoot = 0.15
	// timedEvery is how many kills of an operation share one measurement of its duration, which follows the machine's load.
	timedEvery = 6
)

type crash struct {
	t *testing.T
	g *rig.Gateway
}

// TestCrashDuringOperations kills the gateway during each operation in turn. An operation's duration is cut into as many
// slices as it has rounds, and each slice gets one kill, at a seeded point.
func TestCrashDuringOperations(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	if rig.OnKubernetes() {
		g.Flags = append(g.Flags, unchecked)
	}
	temp := rig.TempDir(t)
	g.Env = []string{"TMPDIR=" + temp}
	c := &crash{t, g.Start()}
	bystander := g.Run("alice+api", identity).OK()
	usual := append(filesUnder(g.Data, temp), g.Data+"/snapshots")

	random, kinds := rand.New(rand.NewPCG(*crashSeed, 0)), len(crashOperations)
	slices, durations := make([][]int, kinds), make([]time.Duration, kinds)
	for kind := range kinds {
		slices[kind] = random.Perm((*crashRounds - kind + kinds - 1) / kinds)
	}
	interrupted := 0
	for round := range *crashRounds {
		kind, turn, w := round%kinds, round/kinds, fmt.Sprint("api+round", round)
		operation := crashOperations[kind]
		if turn%timedEvery == 0 {
			durations[kind] = c.measure(operation, w+"-timed")
		}
		point := (float64(slices[kind][turn]) + random.Float64()) / float64(len(slices[kind])) / (1 - overshoot)
		command := operation.prepare(c, w)
		acknowledged := c.killDuring(command, time.Duration(point*float64(durations[kind])))
		t.Logf("seed %d, round %d: killed at %.0f%% of %s in %q; acknowledged: %t", *crashSeed, round, 100*point, durations[kind].Round(100*time.Microsecond), command, acknowledged)
		if !acknowledged {
			interrupted++
		}

		g.Start()
		assertNoOrphans(t, g)
		operation.verify(c, w, acknowledged)
		g.Run("alice+api", "echo >>rounds; wc -l <rounds; "+identity).Prints(fmt.Sprint(round+1, "\n", bystander))
		g.Run("alice", "workspace delete --yes "+w).OK()
		awaitNoProblems(t, func() []string { return without(filesUnder(g.Data, temp), usual) })
	}
	assertNoOrphans(t, g)
	t.Logf("%d of %d kills came before the answer", interrupted, *crashRounds)
}

// connect leaves the time of a login out of the operation's.
func (c *crash) connect() (*ssh.Client, *ssh.Session) {
	key, err := ssh.ParsePrivateKey([]byte(rig.Read(c.t, c.g.Path("alice"))))
	rig.Check(c.t, err)
	known, err := knownhosts.New(c.g.Path("known_hosts"))
	rig.Check(c.t, err)
	client, err := ssh.Dial("tcp", c.g.SSH, &ssh.ClientConfig{User: "alice", Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: known})
	rig.Check(c.t, err)
	session, err := client.NewSession()
	rig.Check(c.t, err)
	return client, session
}

// measure times the operation, and leaves nothing of it.
func (c *crash) measure(operation crashOperation, w string) time.Duration {
	command := operation.prepare(c, w)
	client, session := c.connect()
	defer client.Close()
	began := time.Now()
	if out, err := session.CombinedOutput(command); err != nil {
		c.t.Fatalf("%s: %v\n%s", command, err, out)
	}
	took := time.Since(began)
	if operation.name == "snapshot" {
		c.g.Run("alice", "snapshot delete --yes saved").OK()
	}
	if operation.name != "delete" {
		c.g.Run("alice", "workspace delete --yes "+w).OK()
	}
	return took
}

// killDuring kills at the answer if that comes first, which is the worst moment for a write that is still pending.
func (c *crash) killDuring(command string, after time.Duration) (acknowledged bool) {
	client, session := c.connect()
	defer client.Close()
	gateway := c.g.Process
	defer time.AfterFunc(after, func() { gateway.Signal(syscall.SIGKILL) }).Stop()
	var stdout, stderr rig.Output
	session.Stdout, session.Stderr = &stdout, &stderr
	err := session.Run(command)
	c.g.Stop(syscall.SIGKILL)
	if _, refused := errors.AsType[*ssh.ExitError](err); refused {
		c.t.Fatalf("%s: %v\n%s", command, err, &stderr)
	}
	return err == nil || stdout.String() != ""
}

// TestCrashInFirstStart makes each state that a first start passes through, by taking away what comes later.
func TestCrashInFirstStart(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	for _, later := range []string{"rm master_key", "rm master_key host_key", "rm master_key host_key; : >postern.db", "true"} {
		g := rig.New(t)
		// This start ends after the keys, and before the first user.
		rig.Run(t, g.Command("--admin-keys", os.DevNull)).Fails(1, "no public key")
		rig.Sh(t, g.Data, later)
		if me := g.Start().Run("alice", "whoami").OK(); !strings.Contains(me, "alice") {
			t.Errorf("after %q, whoami says %s", later, me)
		}
	}
}
