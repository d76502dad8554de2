// Package metrics counts what the gateway does, for Prometheus. Every label has a
// fixed set of values, and a scrape reads no record.
package metrics

import (
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// Metrics is safe for concurrent use.
type Metrics struct {
	// SSH and HTTP count the bytes of clients' connections.
	SSH, HTTP Traffic

	registry *prometheus.Registry
	factory  promauto.Factory

	sessions                  prometheus.Gauge
	refusals                  prometheus.Counter
	loginTime                 prometheus.Histogram
	logins, verdicts          *prometheus.CounterVec
	wakeFailures, storeErrors *prometheus.CounterVec
	wakeTime, storeTime       *prometheus.HistogramVec
}

// LoginResult is how an SSH handshake ended.
type LoginResult string

// The results. An abandoned connection offered no key, as a port scan or a health check does.
const (
	Accepted  LoginResult = "accepted"
	Refused   LoginResult = "refused"
	Abandoned LoginResult = "abandoned"
)

// New makes every series at zero, so that a rate sees the first event too.
func New(version string) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m := &Metrics{registry: registry, factory: promauto.With(prometheus.WrapRegistererWithPrefix("postern_", registry))}
	m.factory.NewGauge(prometheus.GaugeOpts{
		Name: "build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	}).Set(1)

	m.sessions = m.factory.NewGauge(prometheus.GaugeOpts{Name: "sessions", Help: "Authenticated SSH connections, direct or in a tunnel."})
	m.logins = m.counters("logins_total", "SSH handshakes.", "result", string(Accepted), string(Refused), string(Abandoned))
	m.loginTime = m.factory.NewHistogram(prometheus.HistogramOpts{
		Name: "login_duration_seconds", Help: "Time from connecting until authentication succeeds.", Buckets: prometheus.ExponentialBuckets(0.005, 2, 13),
	})
	m.refusals = m.factory.NewCounter(prometheus.CounterOpts{Name: "refused_credentials_total", Help: "Refused keys, certificates, tokens and sign-ins."})
	m.wakeTime = m.histograms("wake_duration_seconds", "Time until a workspace is ready.", prometheus.ExponentialBuckets(0.025, 2, 15), "kind", "create", "wake")
	m.wakeFailures = m.counters("wake_failures_total", "Workspaces that did not become ready.", "kind", "create", "wake")
	m.verdicts = m.counters("gate_verdicts_total", "Decisions of the gate.", "verdict", string(policy.Allowed), string(policy.Audited), string(policy.Denied))
	m.storeTime = m.histograms("store_duration_seconds", "Duration of transactions, including the time spent waiting to start.", prometheus.ExponentialBuckets(0.00005, 4, 10), "kind", "read", "write")
	m.storeErrors = m.counters("store_errors_total", "Transactions that failed in the store.", "kind", "read", "write")

	bytes := m.factory.NewCounterVec(prometheus.CounterOpts{Name: "relayed_bytes_total", Help: "Bytes from and to clients."}, []string{"protocol", "direction"})
	m.SSH = Traffic{bytes.WithLabelValues("ssh", "in"), bytes.WithLabelValues("ssh", "out")}
	m.HTTP = Traffic{bytes.WithLabelValues("http", "in"), bytes.WithLabelValues("http", "out")}
	return m
}

func (m *Metrics) counters(name, help, label string, values ...string) *prometheus.CounterVec {
	vector := m.factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	for _, value := range values {
		vector.WithLabelValues(value)
	}
	return vector
}

func (m *Metrics) histograms(name, help string, buckets []float64, label string, values ...string) *prometheus.HistogramVec {
	vector := m.factory.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, []string{label})
	for _, value := range values {
		vector.WithLabelValues(value)
	}
	return vector
}

// Sandboxes has each scrape call count.
func (m *Metrics) Sandboxes(count func() int) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: "running_sandboxes", Help: "Ready sandboxes that this gateway has a link to."},
		func() float64 { return float64(count()) })
}

// Login counts an SSH handshake.
func (m *Metrics) Login(result LoginResult, took time.Duration) {
	m.logins.WithLabelValues(string(result)).Inc()
	if result == Accepted {
		m.loginTime.Observe(took.Seconds())
	}
}

// Session counts one until closed is called.
func (m *Metrics) Session() (closed func()) {
	m.sessions.Inc()
	return m.sessions.Dec
}

// Wake counts the creation or the wake of a workspace.
func (m *Metrics) Wake(created bool, took time.Duration, err error) {
	kind := "wake"
	if created {
		kind = "create"
	}
	if err != nil {
		m.wakeFailures.WithLabelValues(kind).Inc()
	} else {
		m.wakeTime.WithLabelValues(kind).Observe(took.Seconds())
	}
}

// Transaction counts one of the store's.
func (m *Metrics) Transaction(write bool, took time.Duration, failed bool) {
	kind := "read"
	if write {
		kind = "write"
	}
	m.storeTime.WithLabelValues(kind).Observe(took.Seconds())
	if failed {
		m.storeErrors.WithLabelValues(kind).Inc()
	}
}

// Event counts what the journal is told.
func (m *Metrics) Event(event store.Event) {
	switch {
	case event.Kind == store.EgressEvent:
		m.verdicts.WithLabelValues(event.Action).Inc()
	case event.Kind == store.LoginEvent && event.Action == "refused":
		m.refusals.Inc()
	}
}
