package web

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
)

// Security says which connections may carry credentials. Its files are read again
// whenever they are used, so a renewed certificate needs no restart and no signal.
type Security struct {
	// CertFile and KeyFile are empty without TLS, and ClientCAFile without client certificates.
	CertFile, KeyFile, ClientCAFile string
	RequireClientCert               bool
	AllowPlaintext                  bool
	Log                             *slog.Logger

	mu               sync.Mutex
	pairText, caText []byte // as last read
	pair             *tls.Certificate
	clientCAs        *x509.CertPool
}

// Load reads the files for the first time, when a mistake in them must stop the gateway.
func (s *Security) Load() error {
	if s.CertFile == "" {
		return nil
	}
	_, pairErr := s.keyPair()
	_, caErr := s.authorities()
	return errors.Join(pairErr, caErr)
}

// keyPair keeps the last good pair, since a renewal writes two files one after the other. It reports each fault once.
func (s *Security) keyPair() (*tls.Certificate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	cert, certErr := os.ReadFile(s.CertFile)
	key, keyErr := os.ReadFile(s.KeyFile)
	text := bytes.Join([][]byte{cert, key}, []byte{0})
	if bytes.Equal(text, s.pairText) {
		return s.pair, nil
	}
	s.pairText = text
	pair, err := tls.X509KeyPair([]byte(textfile.Decode(cert)), []byte(textfile.Decode(key)))
	if readErr := errors.Join(certErr, keyErr); readErr != nil {
		err = readErr
	}
	if err != nil {
		return s.pair, fmt.Errorf("--tls-cert and --tls-key: %w; give a certificate chain and its private key, both in PEM", err)
	}
	s.pair = &pair
	return s.pair, nil
}

// authorities trusts nobody while the file is missing or damaged. It reports each fault once.
func (s *Security) authorities() (*x509.CertPool, error) {
	if s.ClientCAFile == "" {
		return nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	text, err := os.ReadFile(s.ClientCAFile)
	if s.clientCAs != nil && bytes.Equal(text, s.caText) {
		return s.clientCAs, nil
	}
	s.caText, s.clientCAs = text, x509.NewCertPool()
	if err != nil {
		err = fmt.Errorf("--tls-client-ca: %w", err)
	} else if !s.clientCAs.AppendCertsFromPEM([]byte(textfile.Decode(text))) {
		err = fmt.Errorf("--tls-client-ca: %s contains no certificate; give a PEM file", s.ClientCAFile)
	}
	return s.clientCAs, err
}

func (s *Security) currentAuthorities() *x509.CertPool {
	pool, err := s.authorities()
	if err != nil {
		s.Log.Error("no client certificate is trusted", "error", err)
	}
	return pool
}

func (s *Security) config() (*tls.Config, error) {
	if s.CertFile == "" {
		return nil, errors.New("the client uses TLS, but the gateway has no --tls-cert")
	}
	pair, err := s.keyPair()
	if err != nil {
		s.Log.Warn("cannot load the new TLS certificate; the previous one is still in use", "error", err)
	}
	// In this order, so that browsers and curl get HTTP/1.1. gRPC clients offer only h2.
	config := &tls.Config{Certificates: []tls.Certificate{*pair}, NextProtos: []string{"http/1.1", "h2"}, MinVersion: tls.VersionTLS12}
	if config.ClientCAs = s.currentAuthorities(); config.ClientCAs != nil {
		config.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return config, nil
}

// Admit returns why conn may carry no call or tunnel, or else its client certificate's chain, if it has one.
// That is verified each time, since a connection can outlast both a certificate and the trust in its CA.
func (s *Security) Admit(conn net.Conn) ([]*x509.Certificate, error) {
	var offered []*x509.Certificate
	if secure, ok := conn.(*tls.Conn); ok {
		offered = secure.ConnectionState().PeerCertificates
	} else if !s.AllowPlaintext && s.CertFile != "" {
		return nil, fault.New(fault.Denied, "this gateway accepts API calls and tunnels only over TLS; connect with TLS")
	} else if !s.AllowPlaintext {
		return nil, fault.New(fault.Denied, "this gateway refuses calls and tunnels in plaintext, because it listens on a non-loopback address; "+
			"ask its operator for --tls-cert and --tls-key, or for --allow-plaintext behind a proxy that terminates TLS")
	}
	if len(offered) == 0 && s.RequireClientCert {
		return nil, fault.New(fault.Unauthenticated, "this gateway requires a client certificate; connect with one from its operator's CA")
	} else if len(offered) == 0 {
		return nil, nil
	}
	options := x509.VerifyOptions{Roots: s.currentAuthorities(), Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, cert := range offered[1:] {
		options.Intermediates.AddCert(cert)
	}
	chains, err := offered[0].Verify(options)
	if err != nil {
		return nil, fault.Wrap(err, fault.Unauthenticated, "the client certificate has expired, or its CA is no longer trusted; connect with a new one")
	}
	return chains[0], nil
}
