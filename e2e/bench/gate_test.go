//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// gatePolicy has the gate tunnel to www, and terminate TLS and read the requests to api.
const gatePolicy = `version: 1
mode: enforce
network_policies:
  tunnelled:
    endpoints: [{host: www.example.test, ports: [%s, %s]}]
  read:
    endpoints: [{host: api.example.test, port: %[2]s, access: read-only}]
`

// newSource answers /N with N bytes.
func newSource(b *testing.B) *rig.Upstream {
	block := make([]byte, mib)
	return rig.NewUpstream(b, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(r.URL.Path[1:])
		w.Header().Set("Content-Length", strconv.Itoa(size))
		for ; size > 0; size -= mib {
			_, _ = w.Write(block[:min(size, mib)])
		}
	}))
}

// gate runs the same curl in the workspace and under sshd, where it needs no proxy.
func gate(d *fixture) []row {
	plain, secure := d.upstream.Port, d.upstream.TLSPort
	d.gateway.Feed(fmt.Sprintf(gatePolicy, plain, secure), "alice", "policy set api").OK()
	firstByte := func(name, origin string) row {
		m := compare(5, []string{postern, direct}, func(host string) []float64 {
			// Without --insecure, curl's own reading of the CA bundle would be most of the time.
			return d.curl(host, 20, "--insecure "+origin, 100, "time_starttransfer", 1000)
		})
		return hostRow("the gate, first byte, "+name, "ms", m, atMost(2, m[postern]-m[direct], " ms added"))
	}
	rows := []row{
		firstByte("HTTP", "http://www.example.test:"+plain),
		firstByte("HTTPS in a tunnel", "https://www.example.test:"+secure),
		firstByte("HTTPS that it reads", "https://api.example.test:"+secure),
	}
	const proxied = "proxied"
	paths := compare(5, []string{postern, proxied}, func(path string) []float64 {
		options := map[string]string{postern: "--noproxy '*' "}[path]
		return d.curl(postern, 20, options+"--insecure https://www.example.test:"+secure, 100, "time_starttransfer", 1000)
	})
	rows = append(rows, hostRow("the gate, first byte, HTTPS without the proxy", "ms", paths, atMost(1, paths[postern]/paths[proxied], "× through the proxy")))
	const relay = "relay"
	m := compare(5, []string{postern, direct, relay}, func(contender string) []float64 {
		if contender == relay {
			return []float64{d.upload(postern)} // into the sandbox, as a download through the gate is
		}
		return d.curl(contender, 1, "--proxytunnel http://www.example.test:"+plain, bulkMiB*mib, "speed_download", 1.0/mib)
	})
	return append(rows, hostRow("the gate, a tunnel", "MiB/s", m, atLeast(1, m[postern]/m[relay], "× the relay")))
}

// curl fetches size bytes several times, each with a new process and connection, and returns one of curl's own figures, scaled.
func (d *fixture) curl(host string, times int, request string, size int, figure string, scale float64) (values []float64) {
	script := fmt.Sprintf(`for _ in $(seq %d); do curl -fsS -o /dev/null -w '%%{size_download} %%{%s}\n' %s/%d || exit; done`, times, figure, request, size)
	for line := range strings.Lines(d.run(host, script)) {
		var got int
		var value float64
		_, err := fmt.Sscan(line, &got, &value)
		rig.Check(d, err)
		d.expect("bytes that curl got on "+host, fmt.Sprint(got), fmt.Sprint(size))
		values = append(values, value*scale)
	}
	d.expect("curl's runs on "+host, fmt.Sprint(len(values)), fmt.Sprint(times))
	return values
}
