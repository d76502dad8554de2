package e2e

import (
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestRootInAnImageWithoutSudo(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t)
	startWithImage(t, g, rig.NewRegistry(t).PushImage("golang", rig.Image{Files: []rig.File{
		{Path: "/go/", Mode: 0o1777}, {Path: "/root/", Mode: 0o700}, {Path: "/data/", Mode: 0o750, Owner: 999},
		{Path: "/usr/bin/id-of-db", Text: rig.Read(t, "/usr/bin/id"), Mode: 0o6755, Owner: 999},
		{Path: "/etc/passwd", Text: "root:x:0:0::/root:/bin/bash\ndb:x:999:999::/data:/bin/sh\n", Mode: 0o644},
		{Path: "/etc/group", Text: "root:x:0:\ndb:x:999:\nstaff:x:50:db\n", Mode: 0o644},
	}}))
	for script, want := range map[string]string{
		"mkdir /go/pkg; stat -c '%a %U' /go /data /usr/bin/id-of-db; id-of-db -un": "1777 root\n750 db\n6755 db\ndb",
		"sudo id -u; sudo -n sudo id -ru; sudo -u db id -Gn; sudo -g staff id -gn": "0\n0\ndb staff\nstaff",
		"export A=1; sudo printenv A HOME SUDO_USER; sudo -E printenv A HOME":      "/root\nalice\n1\n/home/alice",
		`sudo B='a b' printenv B; sudo -iu db pwd; sudo -s echo '$USER' "it's;"`:   "a b\n/data\nroot it's;",
		"echo text | sudo tee /etc/new; sudo sh -c 'exit 7'; echo $?; sudo -v":     "text\n7",
		"sudo -u db sudo id 2>&1; sudo missing 2>&1; sudo -u '#-1' id 2>&1":        "sudo: only the workspace's user and root may use this\nsudo: missing: command not found\nsudo: unknown user #-1",
		// Under another name it is still sudo, and none of the supervisor's subcommands.
		`sudo -u db bash -c 'exec -a other ` + standInSudo + ` confine {} /bin/id id'`: "",
	} {
		g.Run("alice+api", script+"; true").Prints(want)
	}
	if special := rig.Sh(t, g.Data, "find . -type f -perm /6000 -uid -1000000000"); special != "" {
		t.Errorf("set-id for an account of the host: %s", special)
	}
	g.Run("alice+api", "sudo cp /usr/bin/echo /usr/bin/sudo; hash -r; sudo installed").Prints("installed")
}

func TestRootManagesAccountsAndDaemons(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t).Start()
	g.Run("alice+api", "sudo useradd -m dave && sudo groupadd team && sudo usermod -aG team alice && chsh -s /bin/sh && sudo su - dave -c 'touch x; stat -c %U x'").Prints("dave")
	asRoot(g, `setsid -f bash -c 'trap "sleep 0.3; echo saved >/var/state; exit" TERM; echo ready; exec >&-; sleep 600 & wait' 2>/dev/null`).Prints("ready")
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "echo $SHELL; id -Gn; cat /var/state; ls /home").Prints("/bin/sh\nalice team\nsaved\nalice\ndave")
}
