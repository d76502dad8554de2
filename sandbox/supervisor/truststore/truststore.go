// Package truststore adds certificates to the files in which TLS libraries keep those that they trust.
//
// Its input comes from images and users. A function that adds returns nil if the store needs no change, or has a format that it does not know.
package truststore

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
)

// Prefix begins the name of every file and entry that is made for a Certificate.
const Prefix = "postern-gate-"

// gateName is in the subject of every gateway's CA.
const gateName = "Postern gate "

// Certificate is one to be trusted.
type Certificate struct{ *x509.Certificate }

// Set is all that are to be trusted.
type Set []Certificate

// Parse returns each certificate of a PEM text once, and ignores all else.
func Parse(text string) (set Set) {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if parsed, err := x509.ParseCertificate(block.Bytes); err == nil && !set.has(block.Bytes) {
			set = append(set, Certificate{parsed})
		}
	}
	return set
}

func (s Set) has(der []byte) bool {
	return slices.ContainsFunc(s, func(c Certificate) bool { return bytes.Equal(c.Raw, der) })
}

// isForeign reports whether der is the CA of another gateway, as a snapshot may bring.
func (s Set) isForeign(der []byte) bool { return bytes.Contains(der, []byte(gateName)) && !s.has(der) }

// Name suits a file or an entry.
func (c Certificate) Name() string { return fmt.Sprintf("%s%.6x", Prefix, sha256.Sum256(c.Raw)) }

// PEM is wrapped as every distribution's tools wrap it.
func (c Certificate) PEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}))
}

// SubjectHash is the name under which OpenSSL looks for the certificate in a folder: X509_NAME_hash.
func (c Certificate) SubjectHash() string {
	var subject pkix.RDNSequence
	_, _ = asn1.Unmarshal(c.RawSubject, &subject) // it has been parsed before
	hash := sha1.New()
	for _, attributes := range subject {
		for i, attribute := range attributes {
			if text, ok := attribute.Value.(string); ok {
				attributes[i].Value = asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: []byte(canonical(text))}
			}
		}
		der, _ := asn1.Marshal(attributes)
		hash.Write(der)
	}
	return fmt.Sprintf("%08x", binary.LittleEndian.Uint32(hash.Sum(nil)))
}

// canonical folds letter case and white space, in ASCII only.
func canonical(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\n\v\f\r", r) })
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, strings.Join(words, " "))
}

// MissingFromBundle returns those that a file of PEM blocks lacks.
func (s Set) MissingFromBundle(bundle []byte) Set {
	return slices.DeleteFunc(slices.Clone(s), func(c Certificate) bool { return contains(bundle, []byte(c.PEM())) })
}

// contains looks for a piece of the signature first. All certificates begin alike, which makes a plain search slow.
func contains(store, certificate []byte) bool {
	offset := max(len(certificate)-64, 0)
	at := bytes.Index(store, certificate[offset:offset+16])
	return at >= 0 && bytes.Contains(store[max(at-offset, 0):], certificate)
}

// AddToBundle appends to a file of PEM blocks.
func (s Set) AddToBundle(bundle []byte) []byte {
	var missing []byte
	for _, c := range s.MissingFromBundle(bundle) {
		missing = append(missing, c.PEM()...)
	}
	if missing == nil || !bytes.Contains(bundle, []byte("CERTIFICATE-----")) {
		return nil
	}
	return append(append(bytes.TrimSuffix(bundle, []byte("\n")), '\n'), missing...)
}

// WithoutOtherGates returns a file of PEM blocks less the CAs of other gateways.
func (s Set) WithoutOtherGates(bundle []byte) (kept []byte) {
	for {
		block, rest := pem.Decode(bundle)
		if block == nil {
			return append(kept, bundle...)
		} else if !s.isForeign(block.Bytes) {
			kept = append(kept, bundle[:len(bundle)-len(rest)]...)
		}
		bundle = rest
	}
}

// ChromiumPolicy is a managed policy that has Chromium trust the set.
func (s Set) ChromiumPolicy() string {
	var policy struct{ CACertificates [][]byte }
	for _, c := range s {
		policy.CACertificates = append(policy.CACertificates, c.Raw)
	}
	text, _ := json.Marshal(policy)
	return string(text) + "\n"
}
