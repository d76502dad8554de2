package main

import (
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/postern-ssh/postern/bastion/web"
)

type httpFlags struct {
	TLSCert              string        `name:"tls-cert" type:"path" placeholder:"FILE" help:"Certificate chain for the HTTP port, in PEM. It is read again when it changes."`
	TLSKey               string        `name:"tls-key" type:"path" placeholder:"FILE" help:"The private key of --tls-cert."`
	TLSClientCA          string        `name:"tls-client-ca" type:"path" placeholder:"FILE" help:"CAs for client certificates. Such a certificate authenticates API calls as the user in its common name."`
	TLSRequireClientCert bool          `name:"tls-require-client-cert" help:"Refuse calls and tunnels without a client certificate, even with a token."`
	AllowPlaintext       bool          `help:"Accept calls and tunnels without TLS on addresses other than loopback, for example behind a proxy that terminates TLS."`
	MaxTokenTTL          time.Duration `name:"max-token-ttl" default:"2160h" help:"The longest lifetime of a new token."`
	TunnelsPerToken      int           `default:"10" help:"How many tunnels one token may have open."`
	TunnelsPerWorkspace  int           `default:"20" help:"How many tunnels one workspace may have open."`
}

func (f httpFlags) check() error {
	switch {
	case (f.TLSCert == "") != (f.TLSKey == ""):
		return errors.New("--tls-cert and --tls-key go together; give both")
	case f.TLSClientCA != "" && f.TLSCert == "":
		return errors.New("--tls-client-ca needs TLS; give --tls-cert and --tls-key too")
	case f.TLSRequireClientCert && (f.TLSClientCA == "" || f.AllowPlaintext):
		return errors.New("--tls-require-client-cert needs --tls-client-ca, and cannot be used with --allow-plaintext")
	case f.MaxTokenTTL < time.Second:
		return errors.New("--max-token-ttl must be at least 1s")
	case f.TunnelsPerToken < 1 || f.TunnelsPerWorkspace < 1:
		return errors.New("--tunnels-per-token and --tunnels-per-workspace must be at least 1")
	}
	return nil
}

func (f httpFlags) security(listener net.Listener, log *slog.Logger) (*web.Security, error) {
	loopback := listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	security := &web.Security{
		CertFile: f.TLSCert, KeyFile: f.TLSKey, ClientCAFile: f.TLSClientCA, RequireClientCert: f.TLSRequireClientCert,
		AllowPlaintext: f.AllowPlaintext || loopback && f.TLSCert == "", Log: log,
	}
	if !security.AllowPlaintext && f.TLSCert == "" {
		log.Warn("the HTTP port serves only health checks, since it listens without TLS on an address other than loopback; for the API and tunnels give --tls-cert and --tls-key, or --allow-plaintext")
	}
	return security, security.Load()
}
