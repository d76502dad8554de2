package widget

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
)

func TestWrappedCommandsStillRun(t *testing.T) {
	key := control.IdentityFile{User: "zoe", File: "/home/zoë o'brien/.local/share/postern/admin_key"}
	whole := control.Rsync("zoe+api", "127.0.0.1:2222", key) + " zoe+api@127.0.0.1: api-copy/"
	script, cases := "", 0
	for width := 8; width <= len(whole); width++ {
		script += "printf '<%s>' "
		for _, row := range wrapCommand(whole, width) {
			if text.Width(row[0].Text) > width {
				t.Errorf("%q does not fit in %d cells", row[0].Text, width)
			}
			script += row[0].Text + "\n"
		}
		script += "echo\n"
		cases++
	}
	got, err := exec.CommandContext(t.Context(), "sh", "-c", script).CombinedOutput()
	want := `<rsync><-a><-e><ssh -i "` + key.File + `" -p 2222><zoe+api@127.0.0.1:><api-copy/>` + "\n"
	if err != nil || string(got) != strings.Repeat(want, cases) {
		t.Errorf("the shell read:\n%s%v", got, err)
	}
}
