package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
)

type webFlags struct {
	WebDomain      string   `default:"localhost" placeholder:"DOMAIN" help:"The domain for browsers, as [http://]DOMAIN[:PORT]. Each port gets a subdomain of it (default: localhost, which needs no DNS)."`
	WebSuffix      string   `placeholder:"TEXT" help:"A suffix for each subdomain, such as -dev, so that several gateways can share a domain."`
	WebAllowPublic bool     `help:"Let owners open ports to people who have not signed in."`
	IDEBundle      string   `name:"ide-bundle" type:"path" placeholder:"PATH" help:"A release of code-server or OpenVSCode Server, as a folder or a tar archive, for images that have neither."`
	SSOProxy       []string `name:"sso-proxy" placeholder:"ADDRESS" help:"The address or range of a proxy whose X-Auth-Request-Email header is trusted. Repeatable."`
	SSOEmailDomain string   `name:"sso-email-domain" placeholder:"DOMAIN" help:"Sign in the email address NAME@DOMAIN as the user NAME."`
	SSOUser        []string `name:"sso-user" placeholder:"EMAIL=USER" help:"Sign in this email address as this user. Repeatable."`
	SSOSignOutURL  string   `name:"sso-sign-out-url" placeholder:"URL" help:"Where Sign out sends a browser to end the proxy's own session, such as /oauth2/sign_out."`
}

var (
	// The last label starts with a letter, which rules out an IP address.
	domainPattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)
	suffixPattern = regexp.MustCompile(`^([a-z0-9-]{0,39}[a-z0-9])?$`)
)

// config uses the HTTP listener's port and TLS only for a domain under localhost. Any other is assumed to be behind a proxy.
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
			return config, fmt.Errorf("--sso-proxy %q must be the proxy's own address or range, such as 10.0.4.7 or 10.0.4.0/28; keep it narrow, because any client in it can sign in as any user", text)
		}
		config.Proxies = append(config.Proxies, prefix)
	}
	for _, text := range f.SSOUser {
		email, name, _ := strings.Cut(strings.ToLower(text), "=")
		user, err := target.User(name)
		if err != nil || !strings.Contains(email, "@") {
			return config, fmt.Errorf("--sso-user %q must be an email address and a user, such as a.smith@example.com=alice", text)
		}
		config.Users[email] = user
	}
	config.SignOutURL = f.SSOSignOutURL
	if u, err := url.Parse(config.SignOutURL); config.SignOutURL != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" && !strings.HasPrefix(config.SignOutURL, "/")) {
		return config, errors.New("--sso-sign-out-url must be an HTTP URL or a path, such as /oauth2/sign_out")
	}
	if config.EmailDomain != "" && !domainPattern.MatchString(config.EmailDomain) {
		return config, errors.New("--sso-email-domain must be the part of an email address after the @, such as example.com")
	} else if (len(config.Proxies) > 0) != (len(config.Users) > 0 || config.EmailDomain != "") {
		return config, errors.New("single sign-on needs --sso-proxy, and --sso-email-domain or --sso-user; give both")
	}
	return config, nil
}

// sshAddress is the one that pages show. A gateway that listens on all addresses is assumed to have its pages' name.
func sshAddress(public, listening string, web control.WebConfig) string {
	address := cmp.Or(public, listening)
	host, port, _ := net.SplitHostPort(address)
	if !net.ParseIP(host).IsUnspecified() {
		return address
	} else if strings.HasSuffix("."+web.Domain, ".localhost") {
		return net.JoinHostPort("localhost", port)
	}
	return net.JoinHostPort(web.Host(control.Origin{}), port)
}
