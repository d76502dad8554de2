package e2e

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/e2e/rig"
)

// crashOperation is one that the gateway is killed in. Each gets the name of a workspace that does not exist yet.
type crashOperation struct {
	name string
	// prepare returns the command to interrupt.
	prepare func(c *crash, w string) string
	// verify runs after the restart. An operation that was not acknowledged may have happened or not, but never in part.
	verify func(c *crash, w string, acknowledged bool)
}

var crashOperations = []crashOperation{
	{"create", func(_ *crash, w string) string { return "workspace start " + w }, func(c *crash, w string, acknowledged bool) {
		c.requirePhase(w, "ready", acknowledged)
		c.g.Run("alice+"+w, "git fsck --no-progress && git status --porcelain && ls -A").Prints(".git\nREADME")
	}},
	{"wake", func(c *crash, w string) string {
		c.work(w)
		c.g.Run("alice", "workspace stop "+w).OK()
		return "workspace start " + w
	}, func(c *crash, w string, acknowledged bool) {
		c.requirePhase(w, "ready", acknowledged)
		c.requireWork(w, w)
	}},
	{"stop", func(c *crash, w string) string {
		c.work(w)
		return "workspace stop " + w
	}, func(c *crash, w string, acknowledged bool) {
		c.requirePhase(w, "sleeping", acknowledged)
		c.requireWork(w, w)
	}},
	{"delete", func(c *crash, w string) string {
		c.work(w)
		return "workspace delete --yes " + w
	}, func(c *crash, w string, acknowledged bool) {
		if c.requirePhase(w, "", acknowledged); c.phase(w) != "" {
			c.requireWork(w, w)
		} else {
			c.g.Run("alice+"+w, "ls -A; ls ~").Prints(".git\nREADME")
		}
	}},
	{"approve", func(c *crash, w string) string {
		c.g.Run("alice+"+w, "postern-supervisor propose "+rig.PublicIP+" 443").OK()
		return "draft approve " + c.draft(w).ID
	}, func(c *crash, w string, acknowledged bool) {
		d := c.draft(w)
		approved, inPolicy := d.Status == "approved", strings.Contains(c.g.Run("alice", "policy show "+w).OK(), rig.PublicIP)
		inTrail := strings.Contains(c.g.Run("alice", "audit --kind change --workspace "+w).OK(), "draft approve")
		if acknowledged && !approved || approved != inPolicy || approved != inTrail {
			c.t.Fatalf("the draft is %s; in the policy: %t; in the audit trail: %t", d.Status, inPolicy, inTrail)
		}
	}},
	{"snapshot", func(c *crash, w string) string {
		c.work(w)
		return "snapshot create " + w + " saved"
	}, func(c *crash, w string, acknowledged bool) {
		c.requireWork(w, w)
		if c.g.Run("alice", "snapshot list --json").OK() == "[]" {
			if acknowledged {
				c.t.Fatal("the snapshot is lost")
			}
			c.g.Run("alice", "snapshot create "+w+" saved").OK() // no hidden record holds the name
		} else {
			c.g.Run("alice", "snapshot restore saved "+w+"-fork").OK()
			c.requireWork(w+"-fork", w)
			c.g.Run("alice", "workspace delete --yes "+w+"-fork").OK()
		}
		c.g.Run("alice", "snapshot delete --yes saved").OK()
	}},
}

// workFiles are enough for a delete or a snapshot to be caught half way through them.
const workFiles = 200

func (c *crash) work(w string) {
	c.g.Run("alice+"+w, fmt.Sprintf("mkdir work; for i in {1..%d}; do echo %s >work/$i; done; echo %[2]s >~/note", workFiles, w)).OK()
}

// requireWork looks in w for all that work wrote in origin.
func (c *crash) requireWork(w, origin string) {
	c.g.Run("alice+"+w, "git status --porcelain; cat work/* ~/note | grep -cFx "+origin).Prints(fmt.Sprint("?? work/\n", workFiles+1))
}

// phase is empty for a workspace without a record.
func (c *crash) phase(w string) string {
	all := c.g.Workspaces("alice")
	if i := slices.IndexFunc(all, func(ws rig.Workspace) bool { return ws.Repo+"+"+ws.Branch == w }); i >= 0 {
		return all[i].Phase
	}
	return ""
}

func (c *crash) requirePhase(w, want string, acknowledged bool) {
	if got := c.phase(w); acknowledged && got != want {
		c.t.Fatalf("the phase is %q, though %q was acknowledged", got, want)
	}
}

func (c *crash) draft(w string) draft {
	all := rig.JSON[[]draft](c.g, "alice", "draft list "+w)
	if len(all) != 1 {
		c.t.Fatalf("the drafts are %+v", all)
	}
	return all[0]
}
