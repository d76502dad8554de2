package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

// doctorOf has the flags that g would serve with.
func doctorOf(g *rig.Gateway, flags ...string) *exec.Cmd {
	cmd := g.Command(flags...)
	cmd.Args[1] = "doctor"
	return cmd
}

// requireFindings takes patterns for "STATUS CHECK TEXT", and requires the exit status that goes with them.
func requireFindings(t *testing.T, r rig.Result, patterns ...string) {
	t.Helper()
	findings, status := regexp.MustCompile(` +`).ReplaceAllString(r.Stdout, " "), 0
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)^" + pattern).MatchString(findings) {
			t.Errorf("no finding matches %q:\n%s%s", pattern, r.Stdout, r.Stderr)
		}
		if strings.HasPrefix(pattern, "FAIL") {
			status = 1
		}
	}
	if r.Status != status {
		t.Errorf("the status is %d:\n%s%s", r.Status, r.Stdout, r.Stderr)
	}
}

func TestDoctorOnAHealthyMachine(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	before := rig.Sh(t, g.Dir, "ls -A")
	requireFindings(t, rig.Run(t, doctorOf(g)), "ok flags", "ok store it is empty", "ok repo api", "ok data folder .* can be created", "ok port "+g.SSH, "ok port "+g.HTTP,
		"ok kernel", "ok seccomp", "ok git", "ok supervisor", "ok namespaces", "ok AppArmor", "ok sandbox")
	if after := rig.Sh(t, g.Dir, "ls -A"); after != before {
		t.Errorf("the folder now holds %s", after)
	}

	session := g.Start().Hold("alice+api")
	// The running gateway's own writes aside.
	const state = `find . -mindepth 1 ! -name 'postern.db*' ! -name '*.log' -printf '%p %i %m %C@\n' | sort`
	before = rig.Sh(t, g.Data, state)
	byVariables := exec.Command(rig.Bin("postern"), "doctor")
	byVariables.Env = append(os.Environ(), "POSTERN_DATA="+g.Data, "POSTERN_SSH_LISTEN="+g.SSH, "POSTERN_HTTP_LISTEN="+g.HTTP)
	requireFindings(t, rig.Run(t, byVariables), "ok data folder .* a gateway is running", "skip store", "skip port "+g.SSH, "ok sandbox")
	if after := rig.Sh(t, g.Data, state); after != before {
		t.Errorf("the data folder was\n%s\nand is\n%s", before, after)
	}
	session.Type("undisturbed\n")
	session.Expect("undisturbed")
}

func TestPostgresDoctor(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	server := storetest.NewServer(t, "127.0.0.1")
	g, stranger := rig.New(t, "--store", server.URL), rig.Start(t)
	stranger.Stop(syscall.SIGINT)
	requireFindings(t, rig.Run(t, doctorOf(g)), "ok store it is empty")
	database, err := pgx.Connect(t.Context(), server.URL)
	rig.Check(t, err)
	var tables int
	rig.Check(t, database.QueryRow(t.Context(), "SELECT count(*) FROM pg_tables WHERE tablename LIKE 'postern%'").Scan(&tables))
	if _ = database.Close(t.Context()); tables != 0 {
		t.Errorf("doctor left %d tables", tables)
	}

	g.Start()
	requireFindings(t, rig.Run(t, doctorOf(g)), "ok store it is intact")
	requireFindings(t, rig.Run(t, doctorOf(g, "--keys", stranger.Data)), "FAIL store .*another master key")
	requireFindings(t, rig.Run(t, doctorOf(g, "--keys", g.Path("none"))), "FAIL store .*master_key is missing")
	g.Stop(syscall.SIGINT)
	server.Stop()
	r := rig.Run(t, doctorOf(g))
	if requireFindings(t, r, "FAIL store cannot use the database"); strings.Contains(r.Stdout+r.Stderr, storetest.Password) {
		t.Errorf("the password was echoed: %s", r.Stdout)
	}
}

func TestFaultsThatDoctorFinds(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	// Each fault is made by a script in the gateway's scratch folder, in user and mount namespaces of its own.
	const (
		noCapabilities = "set -- setpriv --bounding-set=-all --inh-caps=-all \"$@\""
		program        = "printf '#include <stdio.h>\\nint main() { puts(VERSION); }' | gcc -xc -DVERSION=\\\"$version\\\" -o program -"
	)
	for name, c := range map[string]struct {
		script, flags string
		want          []string
	}{
		"no user namespaces":    {"echo 0 >/proc/sys/user/max_user_namespaces", "", []string{"FAIL namespaces .*sysctl -w user.max_user_namespaces=", "FAIL sandbox"}},
		"no network namespaces": {"echo 0 >/proc/sys/user/max_net_namespaces", "", []string{"FAIL namespaces .*sysctl -w user.max_net_namespaces=", "FAIL sandbox"}},
		"a masked /proc":        {"mount --bind /dev/null /proc/cmdline", "", []string{"ok namespaces", "FAIL sandbox .*systempaths=unconfined"}},
		"an old kernel":         {`set -- setarch --uname-2.6 "$@"`, "", []string{`FAIL kernel Linux 2\.6.*5\.14`}},
		"no cgroups":            {"mount -t tmpfs none /sys/fs/cgroup", "", []string{"warn memory cgroup .*systemd-run", "warn cpu cgroup", "ok sandbox"}},
		"few files":             {"ulimit -n 512", "", []string{"warn open files .* 512, .*LimitNOFILE"}},
		"few processes":         {`set -- prlimit --nproc=8000: "$@"`, "--local-processes 9000", []string{"warn processes .* 8000 .*--local-processes"}},
		"no git":                {`for git in $(type -ap git); do mount --bind /dev/null $git; done; mkdir repo`, "--repo api=repo", []string{"FAIL git .*--image", "FAIL repo api: .*install git"}},
		"a full disk":           {"mkdir data; mount -t tmpfs -o size=100m,mode=700 none data", "", []string{"FAIL disk only 100 MiB"}},
		"a small disk":          {"mkdir data; mount -t tmpfs -o size=1g,mode=700 none data", "", []string{"warn disk only 1024 MiB"}},
		"no inodes":             {"mkdir data; mount -t tmpfs -o size=9g,nr_inodes=500,mode=700 none data", "", []string{"FAIL disk .* more files"}},
		"noexec":                {"mkdir data; mount -t tmpfs -o noexec,mode=700 none data", "", []string{"FAIL supervisor .*noexec", "skip sandbox"}},
		"read-only data":        {"mkdir data; mount -t tmpfs -o ro none data", "", []string{"FAIL data folder .*read-only file system", "ok sandbox"}},
		"data is a file":        {"touch data", "", []string{"FAIL data folder .*not a directory"}},
		"open data":             {"mkdir -m 777 data", "", []string{"warn data folder .*chmod 700"}},
		"a closed key":          {"mkdir data; install -m 0 /dev/null data/master_key; " + noCapabilities, "", []string{"FAIL data folder .*master_key.*chown"}},
		"a low port":            {`set -- unshare --net ` + strings.TrimPrefix(noCapabilities, "set -- "), "--ssh-listen :22", []string{"FAIL port .*CAP_NET_BIND_SERVICE"}},
		"one port for both":     {"", "--ssh-listen 127.0.9.9:2222 --http-listen 127.0.9.9:2222", []string{"FAIL port .*in use.*--http-listen"}},
		"any balancer":          {"", "--proxy-protocol-from 0.0.0.0/0", []string{"FAIL flags --proxy-protocol-from .*own address"}},
		"no supervisor":         {`cp "$1" .; shift; set -- ./postern "$@"; PATH=/usr/bin:/bin`, "", []string{"FAIL supervisor .*neither beside", "skip sandbox"}},
		"not a supervisor":      {"", "--supervisor /bin/false", []string{"FAIL supervisor .*prints no version"}},
		"another release":       {"version=v0.0.1; " + program, "--supervisor program", []string{`FAIL supervisor .* is version v0\.0\.1, but the gateway is version`}},
		"a dynamic supervisor":  {`version=$("$1" version); ` + program, "--supervisor program --image example.test/tools:1", []string{"FAIL supervisor .*CGO_ENABLED=0"}},
		"bad files": {"mkdir repo", "--admin-keys alice --store mysql://bot:hunter2@db --upstream-ca alice.pub --tls-cert alice.pub --tls-key alice.pub --repo api=repo --repo web=https://bot:hunter2@git.example.test/web",
			[]string{"FAIL flags --tls-cert", " --admin-keys .*private key", "FAIL store --store must", " --upstream-ca: .*no certificate", "FAIL repo api: .*no git repo", "FAIL repo web: .*credential"}},
	} {
		t.Run(name, func(t *testing.T) {
			g := rig.New(t)
			cmd := exec.Command("unshare", slices.Concat([]string{"--map-root-user", "--mount", "bash", "-ec", c.script + "\nexec \"$@\"", "bash"}, doctorOf(g, strings.Fields(c.flags)...).Args)...)
			cmd.Dir = g.Dir
			r := rig.Run(t, cmd)
			if requireFindings(t, r, c.want...); strings.Contains(r.Stdout+r.Stderr, "hunter2") {
				t.Errorf("a secret was echoed: %s", r.Stdout)
			}
		})
	}
}

func TestDoctorWithoutSeccompAndLandlock(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t)
	// The filter belongs to this thread and what it starts. Never unlocked, the thread ends with the test.
	runtime.LockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_SECCOMP, Jt: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_LANDLOCK_CREATE_RULESET, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)},
	}
	rig.Check(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}))); errno != 0 {
		t.Fatal(errno)
	}
	requireFindings(t, rig.Run(t, doctorOf(g)), "FAIL seccomp .*CONFIG_SECCOMP_FILTER", "warn Landlock .*filesystem_policy", "FAIL sandbox")
}
