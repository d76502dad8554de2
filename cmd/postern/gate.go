package main

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"golang.org/x/net/http/httpproxy"

	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

type gateFlags struct {
	Egress          policy.Mode `enum:"audit,enforce" default:"audit" help:"The mode for policies that name none: audit lets sandboxes reach any public host, and enforce only the allowed hosts."`
	UpstreamProxy   string      `placeholder:"URL" help:"An HTTP proxy for the gate to go through. If the URL has a password, set it in the environment variable."`
	UpstreamNoProxy []string    `placeholder:"HOST" help:"Hosts, domains and ranges to reach without that proxy, as in NO_PROXY."`
	UpstreamCA      string      `name:"upstream-ca" type:"path" placeholder:"FILE" help:"More CAs for the gate and sandboxes to trust, in PEM."`
}

func (f gateFlags) configure(g *gate.Gate, ring *keys.Ring, public string) (err error) {
	if g.CA, err = ring.CA(); err != nil {
		return err
	}
	if public != "" {
		if g.Front, err = gate.ParseAddress(public); err != nil {
			return fmt.Errorf("--public-address: %w", err)
		}
	}
	if f.UpstreamProxy != "" {
		u, err := url.Parse(f.UpstreamProxy)
		if err != nil {
			u = new(url.URL) // the error would repeat a password
		}
		if _, ok := provider.OriginOf(u); !ok {
			return errors.New("--upstream-proxy must be an http or https URL, such as http://proxy.example.com:3128")
		}
		g.Upstream = (&httpproxy.Config{HTTPSProxy: f.UpstreamProxy, NoProxy: strings.Join(f.UpstreamNoProxy, ",")}).ProxyFunc()
	}
	if f.UpstreamCA == "" {
		return nil
	}
	if g.ExtraCA, err = readCertificates(f.UpstreamCA); err != nil {
		return fmt.Errorf("--upstream-ca: %w", err)
	}
	if g.Roots, err = x509.SystemCertPool(); err == nil {
		g.Roots.AppendCertsFromPEM(g.ExtraCA)
	}
	return err
}

// readCertificates returns only certificates, in PEM. Sandboxes get the result, and such a file often holds a key too.
func readCertificates(path string) (certificates []byte, err error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if _, err := x509.ParseCertificate(file); err == nil { // Windows exports DER
		return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: file}), nil
	}
	for block, rest := pem.Decode([]byte(textfile.Decode(file))); block != nil; block, rest = pem.Decode(rest) {
		if _, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: block.Bytes})...)
		}
	}
	if certificates == nil {
		return nil, fmt.Errorf("%s holds no certificate; give a PEM file", path)
	}
	return certificates, nil
}
