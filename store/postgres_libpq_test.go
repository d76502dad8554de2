//go:build linux

package store

import (
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/store/storetest"
)

func TestPostgresTakesLibpqParameters(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	_, port, _ := net.SplitHostPort(server.Address())
	const harmless = "&hostaddr=127.0.0.1&gssencmode=prefer&gsslib=gssapi&gssdelegation=0&sslcompression=0&requiressl=0&requirepeer=postgres&replication=false&sslkeylogfile=" +
		"&load_balance_hosts=random&client_encoding=auto&ssl_min_protocol_version=TLSv1.2&ssl_max_protocol_version=TLSv1.3&fallback_application_name=fallback&target_session_attrs=prefer-standby"
	for host, c := range map[string]struct{ parameters, want string }{
		"absent.invalid": {"&keepalives=1&keepalives_idle=31&keepalives_interval=7&keepalives_count=3&tcp_user_timeout=9000", "1 9000 31 7 3"},
		"localhost":      {"", "1 0 15 15 9"},
		"":               {"&keepalives=0", "0 0 "},
	} {
		config, err := parsePostgresURL(withHosts(server, host+":"+port) + harmless + c.parameters)
		check(t, err)
		conn, err := pgx.ConnectConfig(t.Context(), config.ConnConfig)
		check(t, err)
		socket, err := conn.PgConn().Conn().(*net.TCPConn).SyscallConn()
		check(t, err)
		var got string
		check(t, socket.Control(func(fd uintptr) {
			for _, option := range [][2]int{
				{unix.SOL_SOCKET, unix.SO_KEEPALIVE}, {unix.SOL_TCP, unix.TCP_USER_TIMEOUT}, {unix.SOL_TCP, unix.TCP_KEEPIDLE}, {unix.SOL_TCP, unix.TCP_KEEPINTVL}, {unix.SOL_TCP, unix.TCP_KEEPCNT},
			} {
				value, _ := unix.GetsockoptInt(int(fd), option[0], option[1])
				got += fmt.Sprint(value, " ")
			}
		}))
		if name := conn.PgConn().ParameterStatus("application_name"); !strings.HasPrefix(got, c.want) || name != "fallback" {
			t.Errorf("%q gave the socket options %s and the name %s", c.parameters, got, name)
		}
		check(t, conn.Close(t.Context()))
	}
}

func TestLibpqTargets(t *testing.T) {
	for url, want := range map[string]string{
		"a,b:6/db?hostaddr=192.0.2.1,::1&sslmode=verify-full":   "192.0.2.1:5432 as a, ::1:6 as b, ",
		"a,a/db?hostaddr=192.0.2.1,":                            "192.0.2.1:5432 as a, 192.0.2.1:5432, a:5432 as a, a:5432, ",
		"/db?hostaddr=192.0.2.1,::1&sslmode=verify-full":        "192.0.2.1:5432 as 192.0.2.1, ::1:5432 as ::1, ",
		"a/db?sslmode=allow&requiressl=1":                       "a:5432 as a, ",
		"a/db?sslmode=require&ssl_min_protocol_version=TLSv1.3": "a:5432 as a with TLS 1.3, ",
	} {
		config, err := parsePostgresURL("postgres://" + url)
		check(t, err)
		var got string
		for _, target := range targetsOf(&config.ConnConfig.Config) {
			if got += fmt.Sprint(target.Host, ":", target.Port); target.TLSConfig != nil {
				if got += " as " + target.TLSConfig.ServerName; target.TLSConfig.MinVersion != 0 {
					got += " with " + tls.VersionName(target.TLSConfig.MinVersion)
				}
			}
			got += ", "
		}
		if got != want {
			t.Errorf("%s gave %s", url, got)
		}
	}
}

func TestLibpqRefusals(t *testing.T) {
	for _, parameters := range []string{
		"gssencmode=require", "gssencmode=hunter2", "sslcrl=hunter2", "sslcrldir=hunter2", "requirepeer=hunter2&host=/run/postgresql", "replication=database",
		"scram_client_key=hunter2", "oauth_client_secret=hunter2", "requiressl=1&sslmode=disable", "hostaddr=hunter2", "hostaddr=192.0.2.1,192.0.2.2",
		"keepalives=hunter2", "keepalives_idle=-1", "tcp_user_timeout=1s", "ssl_min_protocol_version=hunter2", "ssl_max_protocol_version=TLSv1.1",
	} {
		keyword, _, _ := strings.Cut(parameters, "=")
		if _, err := parsePostgresURL("postgres://db.example.com/db?" + parameters); err == nil || !strings.Contains(err.Error(), "parameter "+keyword+" ") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v", parameters, err)
		}
	}
	t.Setenv("PGGSSENCMODE", "require")
	if _, err := parsePostgresURL("postgres://db.example.com/db"); err == nil || !strings.Contains(err.Error(), "PGGSSENCMODE") {
		t.Errorf("the variable gave %v", err)
	}
	_, err := parsePostgresURL("postgres://db.example.com/db?gssencmode=disable")
	check(t, err)
}
