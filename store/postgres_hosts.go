package store

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"net/url"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-ssh/postern/store/peers"
)

// parsePostgresURL reads a URL as libpq would, and makes every connection go to the primary.
func parsePostgresURL(location string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(location)
	var options libpqOptions
	if err == nil {
		options = takeLibpqOptions(&config.ConnConfig.Config)
		// Without a host, pgx has chosen a socket or localhost, and the TLS settings for that.
		host := config.ConnConfig.Host
		if options["hostaddr"] != "" && (strings.HasPrefix(host, "/") || host == "localhost" && !strings.Contains(location+os.Getenv("PGHOST"), host)) {
			if config, err = pgxpool.ParseConfig(withParameter(location, "host", options["hostaddr"])); err == nil {
				takeLibpqOptions(&config.ConnConfig.Config)
			}
		}
	}
	if err != nil {
		// pgx quotes the URL, and cannot find the password in one that it cannot parse.
		return nil, errors.New("the store's URL is not valid, or names a file that cannot be read; write it as postgres://USER:PASSWORD@HOST/DATABASE?sslmode=verify-full, with the password percent-encoded")
	}
	if !strings.Contains(location, "pool_max_conns=") {
		config.MaxConns = defaultConnections
	}
	connection := &config.ConnConfig.Config
	connection.ConnectTimeout = cmp.Or(connection.ConnectTimeout, connectTimeout)
	connection.ValidateConnect = requirePrimary(connection.ValidateConnect)
	return config, options.apply(connection)
}

func withParameter(location, keyword, value string) string {
	location, separator := strings.TrimRight(location, "?&"), "?"
	if strings.Contains(location, "?") {
		separator = "&"
	}
	return location + separator + keyword + "=" + url.QueryEscape(value)
}

// requirePrimary adds to the check of target_session_attrs, which may be nil. When it fails, pgx tries the next host.
func requirePrimary(check pgconn.ValidateConnectFunc) pgconn.ValidateConnectFunc {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		if err := execOnPrimary(ctx, conn, ""); err != nil || check == nil {
			return err
		}
		return check(ctx, conn)
	}
}

// execOnPrimary runs statements, and in the same round trip finds out whether the server has been demoted.
func execOnPrimary(ctx context.Context, conn *pgconn.PgConn, statements string) error {
	results, err := conn.Exec(ctx, statements+"; SELECT 1 WHERE "+peers.IsReadOnly).ReadAll()
	if err == nil && len(results[len(results)-1].Rows) > 0 {
		return peers.ErrReadOnly
	}
	return err
}

// targetsOf lists what pgx tries in turn. With sslmode allow or prefer, it tries each host with and without TLS.
func targetsOf(config *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

func setTargets(config *pgconn.Config, targets []*pgconn.FallbackConfig) {
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = targets[0].Host, targets[0].Port, targets[0].TLSConfig, targets[1:]
}

func isSocket(target *pgconn.FallbackConfig) bool { return strings.HasPrefix(target.Host, "/") }

// applyHostaddr changes only where to connect. A certificate must still have the host's name.
func (o libpqOptions) applyHostaddr(config *pgconn.Config) error {
	if o["hostaddr"] == "" {
		return nil
	}
	targets := targetsOf(config)
	var hosts [][]*pgconn.FallbackConfig
	for i, target := range targets {
		if last := len(hosts) - 1; i > 0 && len(hosts[last]) == 1 && target.Host == targets[i-1].Host && (target.TLSConfig == nil) != (targets[i-1].TLSConfig == nil) {
			hosts[last] = append(hosts[last], target)
		} else {
			hosts = append(hosts, []*pgconn.FallbackConfig{target})
		}
	}
	addresses := strings.Split(o["hostaddr"], ",")
	if len(addresses) != len(hosts) {
		return badOption("hostaddr", "must have one address for each host, with commas between them")
	}
	for i, address := range addresses {
		if address == "" {
			continue
		} else if _, err := netip.ParseAddr(address); err != nil || isSocket(hosts[i][0]) {
			return badOption("hostaddr", "must be an IP address, for a host that is not a socket; give names in host")
		}
		for _, target := range hosts[i] {
			target.Host = address
		}
	}
	setTargets(config, targets)
	return nil
}
