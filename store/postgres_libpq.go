package store

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// libpqKeywords has those of libpq's keywords that pgx does not know, each with its variable, if it has one.
// pgx would send them to the server as settings, and ignore the variables.
var libpqKeywords = map[string]string{
	"hostaddr": "PGHOSTADDR", "fallback_application_name": "",
	"keepalives": "", "keepalives_idle": "", "keepalives_interval": "", "keepalives_count": "", "tcp_user_timeout": "",
	"requiressl": "PGREQUIRESSL", "ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION", "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
	// These are refused, at least with some values.
	"gssencmode": "PGGSSENCMODE", "sslcrl": "PGSSLCRL", "sslcrldir": "PGSSLCRLDIR", "requirepeer": "PGREQUIREPEER", "replication": "",
	"scram_client_key": "", "scram_server_key": "", "oauth_issuer": "", "oauth_client_id": "", "oauth_client_secret": "", "oauth_scope": "",
	// These have no effect: only the primary is used, with UTF-8, and without GSSAPI, compression or a log of TLS keys.
	"load_balance_hosts": "", "client_encoding": "", "gsslib": "", "gssdelegation": "", "sslcompression": "", "sslkeylogfile": "",
}

// libpqOptions has the values of libpqKeywords. No error quotes one, since it may be a secret.
type libpqOptions map[string]string

// takeLibpqOptions removes them from the settings that go to the server.
func takeLibpqOptions(config *pgconn.Config) libpqOptions {
	options := libpqOptions{}
	for keyword, variable := range libpqKeywords {
		value, ok := config.RuntimeParams[keyword]
		if !ok && variable != "" {
			value = os.Getenv(variable)
		}
		options[keyword] = value
		delete(config.RuntimeParams, keyword)
	}
	return options
}

func badOption(keyword, problem string) error {
	if variable := libpqKeywords[keyword]; variable != "" {
		keyword += " (or " + variable + ")"
	}
	return fmt.Errorf("the store's parameter %s %s", keyword, problem)
}

func (o libpqOptions) apply(config *pgconn.Config) error {
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], o["fallback_application_name"], "postern")
	if err := errors.Join(o.refuseUnsupported(config), o.applyHostaddr(config), o.applyTLS(config)); err != nil {
		return err
	}
	dialer, err := o.dialer()
	config.DialFunc = dialer.DialContext
	return err
}

// refuseUnsupported refuses what would be less safe, or would not work, if it were ignored.
func (o libpqOptions) refuseUnsupported(config *pgconn.Config) error {
	const noCRL, usePassword = "remove it, and name only the CAs that you trust in sslrootcert", "remove it, and use a password or a client certificate"
	for _, rule := range []struct {
		keywords string
		harmless []string
		next     string
	}{
		{"gssencmode", []string{"disable", "prefer"}, "set it to disable or prefer, and encrypt with sslmode=verify-full"},
		{"sslcrl sslcrldir", nil, noCRL},
		{"replication", []string{"0", "false", "off", "no"}, "remove it"},
		{"scram_client_key scram_server_key oauth_issuer oauth_client_id oauth_client_secret oauth_scope", nil, usePassword},
	} {
		for keyword := range strings.FieldsSeq(rule.keywords) {
			if value := o[keyword]; value != "" && !slices.Contains(rule.harmless, value) {
				return badOption(keyword, "asks for something that Postern does not support; "+rule.next)
			}
		}
	}
	if o["requirepeer"] != "" && slices.ContainsFunc(targetsOf(config), isSocket) { // libpq too ignores it over TCP
		return badOption("requirepeer", "is not supported; remove it, and keep the socket in a folder that only the server's user can write")
	}
	return nil
}

var tlsVersions = map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}

func (o libpqOptions) applyTLS(config *pgconn.Config) error {
	var bounds [2]uint16
	for i, keyword := range []string{"ssl_min_protocol_version", "ssl_max_protocol_version"} {
		var ok bool
		if bounds[i], ok = tlsVersions[strings.ToLower(o[keyword])]; !ok {
			return badOption(keyword, "must be TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3")
		}
	}
	// No handshake could succeed, and sslmode=prefer would then connect without TLS.
	if bounds[1] != 0 && bounds[1] < cmp.Or(bounds[0], tls.VersionTLS12) {
		return badOption("ssl_max_protocol_version", "is below ssl_min_protocol_version, which is TLSv1.2 by default; raise it")
	}
	targets := targetsOf(config)
	for _, target := range targets {
		if target.TLSConfig != nil {
			target.TLSConfig.MinVersion, target.TLSConfig.MaxVersion = bounds[0], bounds[1]
		}
	}
	if required := o["requiressl"]; required == "" || required == "0" {
		return nil
	}
	targets = slices.DeleteFunc(targets, func(target *pgconn.FallbackConfig) bool { return target.TLSConfig == nil && !isSocket(target) })
	if len(targets) == 0 {
		return badOption("requiressl", "contradicts sslmode=disable; remove one of them")
	}
	setTargets(config, targets)
	return nil
}

func (o libpqOptions) dialer() (_ *net.Dialer, err error) {
	// To libpq 0 means the system's default, which is -1 to Go. Without the keyword, Go's own default applies.
	number := func(keyword string) int {
		if o[keyword] == "" {
			return 0
		}
		n, parseErr := strconv.ParseUint(strings.TrimSpace(o[keyword]), 10, 31)
		if parseErr != nil {
			err = errors.Join(err, badOption(keyword, "must be a whole number, 0 or more"))
		}
		return cmp.Or(int(n), -1)
	}
	dialer := &net.Dialer{KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable: number("keepalives") >= 0, Count: number("keepalives_count"),
		Idle: time.Duration(number("keepalives_idle")) * time.Second, Interval: time.Duration(number("keepalives_interval")) * time.Second,
	}}
	if milliseconds := number("tcp_user_timeout"); milliseconds > 0 && runtime.GOOS == "linux" {
		dialer.Control = func(network, _ string, conn syscall.RawConn) (err error) {
			if network == "unix" {
				return nil
			}
			failure := conn.Control(func(fd uintptr) {
				err = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, tcpUserTimeout, milliseconds)
			})
			return errors.Join(failure, err)
		}
	}
	return dialer, err
}

// tcpUserTimeout is Linux's TCP_USER_TIMEOUT.
const tcpUserTimeout = 18
