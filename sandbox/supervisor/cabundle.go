//go:build linux

package supervisor

import (
	"os"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const bundlePath = protocol.RunDir + "/ca-bundle.pem"

// bundleVariables cover OpenSSL (and so Python and Ruby), Go, curl, git, requests, pip, Node, the AWS tools, cargo and Deno.
var bundleVariables = []string{
	"SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "REQUESTS_CA_BUNDLE", "PIP_CERT",
	"NODE_EXTRA_CA_CERTS", "AWS_CA_BUNDLE", "CARGO_HTTP_CAINFO", "DENO_CERT",
}

// writeBundle keeps what the image trusts, since most of those variables replace the system's list.
func writeBundle(certificates string) error {
	var bundle []byte
	for _, system := range []string{
		os.Getenv("SSL_CERT_FILE"), "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem",
	} {
		if bundle, _ = os.ReadFile(system); len(bundle) > 0 {
			break
		}
	}
	imageCAs, _ := os.ReadFile(os.Getenv("NODE_EXTRA_CA_CERTS"))
	return replaceFile(bundlePath, certificates+"\n"+string(imageCAs)+"\n"+string(bundle))
}
