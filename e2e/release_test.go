package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	modulePath = "github.com/postern-ssh/postern"
	releaseTag = "v1.2.3"
)

// compile is not bound by rig.Timeout, which a first build outlasts.
func compile(t *testing.T, dir string, env []string, command ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
}

// taggedCopy is a repo of this checkout as it is now, with other times and modes.
func taggedCopy(t *testing.T) string {
	dir := rig.TempDir(t)
	rig.Sh(t, "..", "set -o pipefail; umask 077; tar -c --exclude=.git --exclude=node_modules --exclude=./bin --exclude=./dist . | "+
		"tar -x --touch --no-same-owner --no-same-permissions -C "+dir+"; cd "+dir+"; git init -q -b main; "+rig.Commit+"; git tag "+releaseTag)
	return dir
}

// requireLoginWorks uses nothing but the programs in bin.
func requireLoginWorks(t *testing.T, bin string) {
	t.Helper()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	installed := func(cmd *exec.Cmd) *exec.Cmd {
		cmd.Path, cmd.Dir, cmd.Env = filepath.Join(bin, "postern"), g.Dir, []string{"HOME=" + g.Dir, "PATH=/usr/local/bin:/usr/bin:/bin"}
		return cmd
	}
	rig.Run(t, installed(exec.Command(rig.Bin("postern"), "version"))).Prints(releaseTag)
	gateway := rig.Spawn(t, installed(g.Command())).Expect("Postern is ready")
	defer gateway.Wait()
	defer gateway.Signal(syscall.SIGINT)
	g.Run("alice+api", "cat README; postern-supervisor version").Prints("api.git\n" + releaseTag)
}

func TestReleaseArchive(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	here, there, host := rig.TempDir(t), rig.TempDir(t), "PLATFORMS=linux/"+runtime.GOARCH
	compile(t, "..", nil, "make", "dist", host, "DIST="+here, "VERSION="+releaseTag)
	compile(t, taggedCopy(t), []string{"MAKEFLAGS="}, "make", "dist", host, "DIST="+there)

	name, sums := "postern_v1.2.3_linux_"+runtime.GOARCH, "/postern_v1.2.3_SHA256SUMS"
	if got := rig.Sh(t, there, "LC_ALL=C sha256sum -c "+here+sums); got != "postern-1.2.3.tgz: OK\n"+name+".tar.gz: OK" {
		t.Errorf("the checksums gave %s", got)
	}
	if rig.Read(t, here+sums) != rig.Read(t, there+sums) {
		t.Error("two builds of the same source differ")
	}
	if got := rig.Sh(t, here, "tar -xzf "+name+".tar.gz; LC_ALL=C ls "+name+" | xargs"); got != "LICENSE README.md bastion deploy docs e2e postern postern-supervisor postern.service" {
		t.Errorf("the archive holds %s", got)
	}
	requireLoginWorks(t, filepath.Join(here, name))
}

func TestReleaseRefusesBadInput(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	dist := rig.TempDir(t)
	for variable, want := range map[string]string{"PLATFORMS=windows/amd64": "choose among linux/amd64", "VERSION=1 -X a=b": "such as v1.2.3"} {
		rig.Run(t, exec.Command("make", "-C", "..", "dist", "DIST="+dist, variable)).Fails(2, want)
	}
	if left := rig.Sh(t, dist, "ls"); left != "" {
		t.Errorf("%s was written", left)
	}
}

func TestReleaseGoInstall(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	dir := rig.DiskDir(t)
	// The modules that this checkout has downloaded are the proxy, and the user's own cache gets no made-up release.
	known := strings.Split(rig.Sh(t, "", "go env GOROOT GOMODCACHE"), "\n")
	compile(t, dir, []string{
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + taggedCopy(t) + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + modulePath, "GIT_ALLOW_PROTOCOL=file",
		"GOPROXY=file://" + known[1] + "/cache/download", "GOPRIVATE=" + modulePath, "GONOPROXY=" + modulePath, "GOSUMDB=off", "GOTOOLCHAIN=local",
		"GOMODCACHE=" + dir + "/modules", "GOFLAGS=-modcacherw", "GOBIN=" + dir + "/bin", "CGO_ENABLED=0",
	}, known[0]+"/bin/go", "install", "-trimpath", modulePath+"/cmd/...@latest")
	requireLoginWorks(t, dir+"/bin")
}

func TestReleasePackagedChart(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	parity.Require(t, "helm")
	g := rig.New(t)
	render := func(chart string) string {
		return rig.Run(t, exec.Command("helm", "template", "postern", chart, "--set", "image=postern:1,sandbox.image=workspace:1", "--set-file", "admin.keys="+g.Path("alice.pub"))).OK()
	}
	source := render("../deploy/chart")
	own := "postern-" + rig.Sh(t, "", "sed -n 's/^version: //p' ../deploy/chart/Chart.yaml")
	for release, name := range map[string]string{releaseTag: "postern-1.2.3", "0123456-dirty": "postern-0.0.0-g0123456-dirty"} {
		compile(t, "..", nil, "make", "dist", "PLATFORMS=", "DIST="+g.Dir, "VERSION="+release)
		chart := g.Path(name + ".tgz")
		if shown := rig.Run(t, exec.Command("helm", "show", "chart", chart)).OK(); !strings.Contains(shown, "appVersion: "+release) {
			t.Errorf("the chart is:\n%s", shown)
		}
		// A checksum of the config covers the labels, and so the version.
		steady := func(text string) string { return checksums.ReplaceAllString(text, "") }
		if packaged := render(chart); !strings.Contains(packaged, name) || steady(strings.ReplaceAll(packaged, name, own)) != steady(source) {
			t.Errorf("the package renders:\n%s\nand its source:\n%s", packaged, source)
		}
	}
}

var checksums = regexp.MustCompile(`[0-9a-f]{64}`)
