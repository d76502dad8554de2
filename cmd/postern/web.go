package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
)

type webFlags struct {
	WebDomain      string   `default:"localhost" placeholder:"DOMAIN" help:"Each port gets a name one level under this, written [http://]DOMAIN[:PORT] as browsers reach it (default: localhost, which needs no DNS)."`
	WebSuffix      string   `placeholder:"TEXT" help:"The end of each such name's first label, such as -dev, for gateways that share a domain."`
	WebAllowPublic bool     `help:"Let owners open ports to people who have not signed in."`
	IDEBundle      string   `name:"ide-bundle" type:"path" placeholder:"PATH" help:"A release of code-server or OpenVSCode Server, as a folder or a tar archive, for images that have neither."`
	SSOProxy       []string `name:"sso-proxy" placeholder:"ADDRESS" help:"The address or range of a proxy whose X-Auth-Request-Email is believed. Repeatable."`
	SSOEmailDomain string   `name:"sso-email-domain" placeholder:"DOMAIN" help:"Take NAME@DOMAIN for the user NAME."`
	SSOUser        []string `name:"sso-user" placeholder:"EMAIL=USER" help:"Take this address for that user. Repeatable."`
}

var (
	// The last label starts with a letter, which rules out an IP address.
	domainPattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)
	suffixPattern = regexp.MustCompile(`^([a-z0-9-]{0,39}[a-z0-9])?$`)
)

// config takes the port and the TLS of the HTTP listener, which only a domain under localhost is taken to reach directly.
func (f webFlags) config(listening uint16, tls bool) (control.WebConfig, error) {
	text := strings.ToLower(f.WebDomain)
	if !strings.Contains(text, "://") {
		text = "//" + text
	}
	u, err := url.Parse(strings.TrimSuffix(text, "/"))
	if err != nil || !domainPattern.MatchString(u.Hostname()) || len(u.Hostname()) > 189 || u.Path+u.RawQuery+u.Fragment != "" || u.User != nil ||
		u.Scheme != "" && u.Scheme != "http" && u.Scheme != "https" {
		return control.WebConfig{}, errors.New("--web-domain must be a DNS name without a wildcard or a path, such as dev.example.com or https://dev.example.com:8443")
	}
	local := strings.HasSuffix("."+u.Hostname(), ".localhost")
	config := control.WebConfig{
		HTTPS:  u.Scheme == "https" || u.Scheme == "" && (tls || !local),
		Domain: u.Hostname(), Port: u.Port(), Suffix: strings.ToLower(f.WebSuffix), AllowPublic: f.WebAllowPublic,
	}
	if local && u.Scheme == "" {
		config.Port = cmp.Or(config.Port, strconv.Itoa(int(listening)))
	}
	if n, err := strconv.ParseUint(config.Port, 10, 16); config.Port != "" && (err != nil || n == 0) {
		return config, errors.New("the port in --web-domain must be from 1 to 65535")
	} else if config.HTTPS && n == 443 || !config.HTTPS && n == 80 {
		config.Port = "" // as browsers write an origin
	}
	if !suffixPattern.MatchString(config.Suffix) {
		return config, errors.New("--web-suffix must be up to 40 letters, digits and dashes, and not end in a dash, such as --web-suffix=-dev")
	}
	if f.IDEBundle != "" {
		if err := bundle.Bundle(f.IDEBundle).Check(); err != nil {
			return config, fmt.Errorf("--ide-bundle: %w; name a folder, or a .tar, .tar.gz or .tar.zst", err)
		}
	}
	config.SSO, err = f.sso()
	return config, err
}

func (f webFlags) sso() (control.SSOConfig, error) {
	config := control.SSOConfig{Users: map[string]string{}, EmailDomain: strings.ToLower(strings.TrimPrefix(f.SSOEmailDomain, "@"))}
	for _, text := range f.SSOProxy {
		prefix, ok := parsePeers(text)
		if !ok {
			return config, fmt.Errorf("--sso-proxy %q must be the proxy's own address or range, such as 10.0.4.7 or 10.0.4.0/28: whoever is in it can be any user", text)
		}
		config.Proxies = append(config.Proxies, prefix)
	}
	for _, text := range f.SSOUser {
		email, name, _ := strings.Cut(strings.ToLower(text), "=")
		user, err := target.User(name)
		if err != nil || !strings.Contains(email, "@") {
			return config, fmt.Errorf("--sso-user %q must be an address and a user, such as a.smith@example.com=alice", text)
		}
		config.Users[email] = user
	}
	if config.EmailDomain != "" && !domainPattern.MatchString(config.EmailDomain) {
		return config, errors.New("--sso-email-domain must be what follows the @, such as example.com")
	} else if (len(config.Proxies) > 0) != (len(config.Users) > 0 || config.EmailDomain != "") {
		return config, errors.New("single sign-on needs --sso-proxy, and --sso-email-domain or --sso-user; give both")
	}
	return config, nil
}
