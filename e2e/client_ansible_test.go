package e2e

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestClientAnsible(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "ansible-playbook")
	// Without pipelining Ansible uploads each module and runs it on a terminal. With it, the module comes on stdin.
	rig.Write(t, b.Path("inventory"), fmt.Sprintf(`uploaded ansible_user=alice+api ansible_pipelining=false
piped ansible_user=alice+api+fix~login ansible_pipelining=true

[all:vars]
ansible_host=gateway
ansible_ssh_common_args=-F %s
ansible_ssh_private_key_file=%s
ansible_python_interpreter=/usr/bin/python3
scratch=%s
`, b.Config, b.Path("alice"), b.Path("fetched")))
	// Ansible's ControlMasters stay in the background until the gateway stops.
	b.run("ansible-playbook", "-i", "inventory", "--timeout", "120", rig.Of(filepath.Abs("testdata/clients/playbook.yml")).OK(t)).OK()
	b.run("cat", "fetched/uploaded", "fetched/piped").Prints("uploaded\npiped")
	for _, login := range []string{"alice+api", "alice+api+fix~login"} {
		b.Run(login, "ls -A; ls -A ~/.ansible").Prints(".git\nREADME\ntmp")
	}
}
