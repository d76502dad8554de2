package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// newMachineGateway returns a gateway, not yet started, whose sandboxes have root.
func newMachineGateway(t *testing.T, flags ...string) *rig.Gateway {
	t.Helper()
	rig.LocalOnly(t)
	if os.Geteuid() != 0 && os.Getenv("CI") != "" {
		t.Fatal("CI must run the tests as root")
	} else if os.Geteuid() != 0 {
		t.Skip("machines need a gateway that is root")
	}
	repo := rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")
	return rig.New(t, append([]string{"--repo", "api=" + repo, "--local-sandbox", "machine"}, flags...)...)
}

func asRoot(g *rig.Gateway, script string) rig.Result {
	return g.Feed(script, "alice+api", "sudo bash")
}

// eachFails is a script that prints those of the commands that work.
func eachFails(commands ...string) string {
	return "while read -r try; do bash -c \"$try\" &>/dev/null </dev/null && echo \"$try\"; done <<'END'\n" + strings.Join(commands, "\n") + "\nEND\ntrue\n"
}

func TestRootCannotReachTheSupervisor(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t).Start()
	const attach = `python3 -c 'import ctypes; exit(ctypes.CDLL(None).ptrace(0x4206, %s, 0, 0))'` // PTRACE_SEIZE
	asRoot(g, "sleep 60 & "+fmt.Sprintf(attach, "'$!'")+" && cat /proc/$!/environ >/dev/null; status=$?; kill $!; exit $status").OK()
	tries := []string{
		fmt.Sprintf(attach, "1"), "cat /proc/1/environ", "head -c1 /proc/1/maps", "exec </proc/1/mem", "readlink /proc/1/fd/1", "ls /proc/1/root/",
		"for thread in /proc/1/task/*; do (exec <$thread/mem) && exit; done", "head -c1 /.postern/init", "chmod +r /.postern/init",
		"echo 1000 >/proc/1/oom_score_adj", "echo >>/.postern/bin/postern-supervisor", "rm /.postern/bin/postern-supervisor", "mv /.postern /moved",
		"umount -l /.postern", "umount /.postern/bin/postern-supervisor", "mount -o remount,bind,rw /.postern",
		"mount -o remount,bind,rw /.postern/bin/postern-supervisor",
	}
	asRoot(g, "kill -KILL 1; kill -STOP 1; "+eachFails(tries...)).Prints("")
	// The machine's /proc covers one in which the first process is the supervisor's parent.
	asRoot(g, "unshare -m bash <<'INNER'\numount /proc\n"+eachFails(append(tries[1:7:7], "cat /proc/[0-9]*/root/etc/image-marker", "umount /proc")...)+"INNER").Prints("")
}

func TestRootCannotStandInForTheSupervisor(t *testing.T) {
	t.Parallel()
	outside := rig.TempDir(t)
	rig.Check(t, os.Chmod(outside, 0o777))
	g := newMachineGateway(t).Start()
	const fake = "printf '#!/bin/sh\\necho fake\\n' >/fake; chmod +x /fake; mkdir -p /other/bin; cp /fake /other/bin/postern-supervisor\n"
	for _, cover := range []string{"/fake /.postern/bin/postern-supervisor", "/other/bin /.postern/bin", "/other /.postern"} {
		asRoot(g, fake+"mount --bind "+cover+"; /.postern/bin/postern-supervisor").Prints("fake")
		g.Run("alice+api", "postern-supervisor 2>&1 | head -1").Prints("usage:")
	}

	// This is what root can leave in the layer, by a mount namespace in which these are no mount points.
	id := g.Workspace("api").ID
	for _, paths := range []string{".postern home workspace tmp run dev proc sys usr var", "home/alice var/lib/containers var/lib/dpkg"} {
		g.Run("alice", "workspace stop api").OK()
		rig.Sh(t, filepath.Join(g.Data, "workspaces", id, "layer/upper"), "for path in "+paths+"; do mkdir -p $path; rm -r $path; ln -s "+outside+" $path; done")
		g.Run("alice+api", "touch x ~/x /tmp/x; cat README; postern-supervisor 2>&1 | head -1").Prints("api.git\nusage:")
		asRoot(g, "touch /usr/x /var/lib/containers/x /var/lib/dpkg/x").OK()
		if left := rig.Sh(t, outside, "ls -A; stat -c %u ."); left != "0" {
			t.Errorf("the host's folder has become %q", left)
		}
	}
}

func TestRootCannotPassTheGate(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := newMachineGateway(t, "--egress", "enforce").Start()
	url := " -fsS -m2 http://" + rig.PublicIP + ":" + up.Port
	g.Run("alice+api", "true").OK()
	setPolicy(g, `a: {endpoints: [{host: %q, port: %s}], binaries: [{path: /usr/bin/curl}]}`, rig.PublicIP, up.Port)
	// The rule knows the program, although it is another user's.
	asRoot(g, "curl"+url+"/allowed; sudo -u nobody curl"+url+"/allowed; cp /usr/bin/curl /other\n"+eachFails("/other"+url+"/denied")).Prints("ok /allowed\nok /allowed")
	asRoot(g, "nft flush ruleset && awk 'NR > 2 {print $1}' /proc/net/dev\n"+
		eachFails("curl"+url+"/denied", "/other -x 127.0.0.1:13128"+url+"/denied", "python3 -c 'import socket; socket.socket(socket.AF_VSOCK)'")).Prints("lo:")
	if up.Saw("denied") {
		t.Errorf("the server saw:\n%s", &up.Requests)
	}
}

func TestRootCannotLiftLimits(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t, "--local-memory", "128Mi", "--local-processes", "64").Start()
	asRoot(g, "mkdir /v1; mount -t cgroup -o memory none /v1 2>/dev/null\n"+eachFails(
		"ulimit -u 1000", "prlimit --pid 1 --nproc=1000", "mount -o remount,size=1T /tmp", "echo -1000 >/proc/self/oom_score_adj",
		"echo max >/sys/fs/cgroup/memory.max", "echo -1 >/v1/memory.memsw.limit_in_bytes", "echo -1 >/v1/memory.limit_in_bytes",
	)).Prints("")
	asRoot(g, "mkdir /sysfs; mount -t sysfs none /sysfs && find /sysfs /proc/sys/{kernel/core_pattern,vm} -type f -writable -not -path '*/net/*' 2>/dev/null; true").Prints("")
	// Each user has the limit, and all of them together have the room that the supervisor keeps.
	asRoot(g, `exec python3 - <<'END'
import os, signal
children = []
try:
    while len(children) < 500:
        os.setresuid(2000 + len(children), 0, 0)
        children.append(os.fork() or signal.pause())
except BlockingIOError:
    print("bounded")
for child in children:
    os.kill(child, 9)
    os.wait()
END`).Prints("bounded")
	if !strings.Contains(g.Log(), "sandboxes get no") {
		asRoot(g, `python3 -c 'b"x" * (512 << 20)'; echo $?`).Prints("137")
	}
}

func TestRootSeesNoOtherSandbox(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t, "--agent-command", "cat")
	g.Flags = append(g.Flags, "--local-mount", g.Dir)
	g.Start().AddUser("bob")
	const plant = "sudo touch /canary-$USER /usr/canary-$USER; touch ~/canary-$USER /tmp/canary-$USER; (exec -a canary-$USER sleep 600) &>/dev/null &"
	g.Run("bob+api", "touch canary-bob; "+plant).OK()
	g.Run("alice+api", plant).OK()
	g.Run("alice", "agent start api").OK()
	inAgent(g, plant).OK()

	search := `sudo bash -c 'for path in ` + g.Data + ` ` + g.Dir + ` /home/* /workspace /tmp /usr; do umount -l $path; done
{ ls -R /home /workspace /tmp /.postern/layer; ls / /usr /workspace/.. /proc/*/root/; cat /proc/[0-9]*/cmdline; } | grep -ao "canar[y]-[a-z]\+" | sort -u
mkdir /under; mount --bind ` + g.Dir + ` /under; ls -A ` + g.Data + ` /under/` + filepath.Base(g.Data) + ` | grep -v :$' 2>/dev/null; true`
	g.Run("alice+api", search).Prints("canary-alice")
	inAgent(g, search).Prints("canary-agent")

	// No id is the same for the host, or that of an account.
	taken := [][2]int{{0, 1 << 30}}
	for _, user := range []string{"alice", "bob"} {
		for line := range strings.Lines(g.Run(user+"+api", "cat /proc/self/uid_map; cmp /proc/self/[ug]id_map").OK()) {
			var inside, first, count int
			_, err := fmt.Sscan(line, &inside, &first, &count)
			rig.Check(t, err)
			for _, other := range taken {
				if first < other[1] && other[0] < first+count {
					t.Errorf("%s's ids %s overlap %v", user, line, other)
				}
			}
			taken = append(taken, [2]int{first, first + count})
		}
	}
}

func TestRootReadsNoPrivateFileOfTheHost(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t)
	// A package under /opt that is on the PATH is shown as /usr is.
	tools, err := os.MkdirTemp("/opt", "postern-test-")
	rig.Check(t, err)
	mount, config := rig.TempDir(t), "/etc/ld.so.conf.d/"+filepath.Base(tools)
	t.Cleanup(func() { _, _ = os.RemoveAll(tools), os.RemoveAll(config) })
	folders := tools + " " + mount + " " + config
	plant := func(name string) {
		rig.Sh(t, "", `for folder in `+folders+`; do mkdir -p $folder; cd $folder; chmod 755 .; name=`+name+`; echo shown >public; chmod 644 public
mkdir -m700 $name-folder; for file in $name $name-user $name-group $name-folder/file; do echo hunter2 >$file; done
chmod 600 $name $name-user; chown 1000 $name-user; chmod 640 $name-group; chmod 644 $name-folder/file; done`)
	}
	plant("early")
	rig.Sh(t, tools, "mkdir -m755 bin home; echo hunter2 >home/token; chmod 644 home/token")
	g.Flags, g.Env = append(g.Flags, "--local-mount", mount), append(g.Env, "PATH="+tools+"/bin:"+os.Getenv("PATH"), "HOME="+tools+"/home")
	g.Start().Run("alice+api", "true").OK()
	plant("late")

	asRoot(g, `for folder in `+folders+`; do
	cat $folder/public; umount -l $folder $folder/home; cd $folder
	for file in {early,late}{,-user,-group,-folder/file} home/token; do
		cat $file; chmod 777 ${file%/*} $file; chown 0 $file; cat $file; ln $file linked; mv $file moved; cat linked moved; rm -f linked moved
	done
done 2>/dev/null; grep -rsh hunter2 /.postern/layer; echo changed >`+tools+`/public`).Prints("shown\nshown\nshown")
	if got := rig.Sh(t, tools, "cat public; stat -c %a early late"); got != "shown\n600\n600" {
		t.Errorf("the host's files have become %q", got)
	}
}

func TestRootMakesNothingSpecialForTheHost(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t).Start()
	const folders = "/workspace /home/alice /usr /var /var/lib/containers"
	asRoot(g, "for folder in "+folders+"; do cp /bin/true $folder/special; chmod 6777 $folder/special; chmod 777 $folder; done\n"+
		eachFails("for folder in /dev /tmp "+folders+"; do mknod $folder/device c 1 3 && exit; done", "chmod 600 /dev/null", "chown 131071 /usr/special")).Prints("")
	// A deleted file of the image is marked by device 0:0, which is none.
	script := `find . -name special | wc -l
find . -type f -perm /6000 \( -uid -1000000000 -o -gid -1000000000 \); find . \( -type b -o -type c \) -exec stat -c %t:%T {} + | sed /^0:0/d
find $PWD -name special -exec setpriv --reuid 54321 --regid 54321 --clear-groups test -e {} \; -print`
	if got := rig.Sh(t, g.Data, script); got != "5" {
		t.Errorf("the host has %q", got)
	}
}
