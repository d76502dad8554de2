package e2e

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestServeMetrics(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--egress", "enforce", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")).WithMetrics().Start()
	await := func(series string, want float64) {
		t.Helper()
		rig.Eventually(t, series+" has its value", func() bool { return g.Metric(series) == want })
	}
	await("postern_running_sandboxes", 0)

	held := g.Hold("alice+api")
	g.Key("stranger")
	g.Run("stranger", "whoami").Fails(255)
	rig.Check(t, rig.Of(net.Dial("tcp", g.SSH)).OK(t).Close())
	for _, series := range []string{
		`postern_logins_total{result="accepted"}`, `postern_logins_total{result="refused"}`, `postern_logins_total{result="abandoned"}`,
		"postern_refused_credentials_total", "postern_login_duration_seconds_count", "postern_sessions", "postern_running_sandboxes",
	} {
		await(series, 1)
	}

	const in, out = `postern_relayed_bytes_total{direction="in",protocol="ssh"}`, `postern_relayed_bytes_total{direction="out",protocol="ssh"}`
	g.Feed(strings.Repeat("x", 1<<20), "alice+api", "cat >/dev/null; head -c 3M /dev/zero").OK()
	if in, out := g.Metric(in), g.Metric(out); int(in)>>20 != 1 || int(out)>>20 != 3 {
		t.Errorf("1 MiB in and 3 MiB out were counted as %.0f and %.0f", in, out)
	}
	newWebClient(t, g.HTTP).get("http://" + g.HTTP + "/health").is(http.StatusOK)
	if g.Metric(`postern_relayed_bytes_total{direction="in",protocol="http"}`) == 0 {
		t.Error("a request on the HTTP port was not counted")
	}
	g.Run("alice+api", "curl -s -o /dev/null -w '%{http_code}' http://www.example.test").Prints("403")
	await(`postern_gate_verdicts_total{verdict="denied"}`, 1)

	g.Run("alice", "workspace stop api").OK()
	held.Wait()
	await("postern_sessions", 0)
	await("postern_running_sandboxes", 0)
	g.Run("alice+api", "true").OK()
	await(`postern_wake_duration_seconds_count{kind="create"}`, 1)
	await(`postern_wake_duration_seconds_count{kind="wake"}`, 1)
	if g.Metric(`postern_store_duration_seconds_count{kind="write"}`) == 0 || g.Metric(`postern_store_errors_total{kind="read"}`) != 0 {
		t.Error("no write was counted, or a refusal counts as the store's error")
	}

	_, scrape := g.Inspect("/metrics")
	for _, want := range []string{"\ngo_goroutines ", "\nprocess_open_fds ", "\npostern_build_info{"} {
		if !strings.Contains(scrape, want) {
			t.Errorf("the scrape lacks %q", want)
		}
	}
	for _, private := range []string{"alice", "stranger", "example.test", g.Workspace("api").ID} {
		if strings.Contains(scrape, private) {
			t.Errorf("the scrape names %s", private)
		}
	}
	if problems := rig.Of(promlint.New(strings.NewReader(scrape)).Lint()).OK(t); len(problems) > 0 {
		t.Errorf("promlint finds %v", problems)
	}
	if status, _ := g.Inspect("/debug/pprof/heap"); status != http.StatusNotFound {
		t.Errorf("without --pprof a profile has status %d", status)
	}
	g.Run("alice", "repo add self http://"+g.MetricsAddress()+"/x.git").OK()
	g.Run("alice+self", "true").Fails(255, "the gateway itself")
}

func TestServeProfiles(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t, "--pprof")
	rig.Run(t, g.Command()).Fails(2, "give --metrics-listen")
	rig.Run(t, g.Command("--metrics-listen", g.HTTP)).Fails(1, "choose another address with --metrics-listen")
	g.WithMetrics().Start()
	if _, profile := g.Inspect("/debug/pprof/goroutine?debug=1"); !strings.Contains(profile, "bastion.(*Server).Serve") {
		t.Errorf("the profile is:\n%s", profile)
	}
	if status, _ := g.Inspect("/debug/pprof/cmdline"); status != http.StatusNotFound {
		t.Errorf("the command line has status %d", status)
	}
}
