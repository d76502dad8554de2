package truststore

import (
	"bytes"
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"slices"
	"unicode/utf16"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

const (
	jksHeader      = "\xfe\xed\xfe\xed\x00\x00\x00\x02"
	jksCertificate = 2 // the kind of entry that is no private key
	jksPassword    = "changeit"
)

var (
	oidData         = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 1}
	oidCertBag      = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 12, 10, 1, 3}
	oidX509         = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 22, 1}
	oidFriendlyName = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 20}
	oidTrustedFor   = asn1.ObjectIdentifier{2, 16, 840, 1, 113894, 746875, 1, 1} // without which Java ignores a certificate
	oidAnyUsage     = asn1.ObjectIdentifier{2, 5, 29, 37, 0}

	explicit = tag.Tag(0).ContextSpecific().Constructed()
)

// MissingFromJava returns those that a JDK's cacerts lacks.
func (s Set) MissingFromJava(store []byte) Set {
	return slices.DeleteFunc(slices.Clone(s), func(c Certificate) bool { return contains(store, c.Raw) })
}

// AddToJava adds to a JDK's cacerts, and drops the CAs of other gateways. It knows the formats in which JDKs
// and distributions bring that file: JKS with the usual password, and PKCS #12 with none.
func (s Set) AddToJava(store []byte) []byte {
	missing := s.MissingFromJava(store)
	if len(missing) == 0 {
		return nil
	} else if bytes.HasPrefix(store, []byte(jksHeader)) {
		return s.addToJKS(store, missing)
	}
	return s.addToPKCS12(store, missing)
}

func (s Set) addToJKS(store []byte, missing Set) []byte {
	end := len(store) - sha1.Size
	if end < len(jksHeader)+4 || !bytes.Equal(store[end:], jksDigest(store[:end])) {
		return nil
	}
	entries, count := cryptobyte.NewBuilder(make([]byte, 0, len(store)+4096)), uint32(len(missing))
	entries.AddBytes(store[:len(jksHeader)+4])
	for rest := cryptobyte.String(store[len(jksHeader)+4 : end]); !rest.Empty(); {
		var kind, size uint32
		var text cryptobyte.String
		var der []byte
		entry := rest
		// An entry has its kind, an alias, a date, the certificate's type, and the certificate.
		if !rest.ReadUint32(&kind) || kind != jksCertificate || !rest.ReadUint16LengthPrefixed(&text) || !rest.Skip(8) ||
			!rest.ReadUint16LengthPrefixed(&text) || !rest.ReadUint32(&size) || !rest.ReadBytes(&der, int(size)) {
			return nil
		} else if !s.isForeign(der) {
			entries.AddBytes(entry[:len(entry)-len(rest)])
			count++
		}
	}
	for _, c := range missing {
		entries.AddUint32(jksCertificate)
		entries.AddUint16LengthPrefixed(add([]byte(c.Name())))
		entries.AddUint64(uint64(max(c.NotBefore.UnixMilli(), 0)))
		entries.AddUint16LengthPrefixed(add([]byte("X.509")))
		entries.AddUint32LengthPrefixed(add(c.Raw))
	}
	signed := entries.BytesOrPanic()
	binary.BigEndian.PutUint32(signed[len(jksHeader):], count)
	return append(signed, jksDigest(signed)...)
}

func jksDigest(signed []byte) []byte {
	hash := sha1.New()
	for _, part := range [][]byte{wide(jksPassword), []byte("Mighty Aphrodite"), signed} {
		hash.Write(part)
	}
	return hash.Sum(nil)
}

func (s Set) addToPKCS12(store []byte, missing Set) []byte {
	var file, parts cryptobyte.String
	var version int
	// Anything after the data would be a MAC, which takes the password.
	if input := cryptobyte.String(store); !input.ReadASN1(&file, tag.SEQUENCE) || !file.ReadASN1Integer(&version) || !readData(&file, &parts) || !file.Empty() {
		return nil
	}
	bags := cryptobyte.NewBuilder(nil)
	for !parts.Empty() {
		var part, bag cryptobyte.String
		if !readData(&parts, &part) {
			return nil
		}
		for !part.Empty() {
			if !part.ReadASN1Element(&bag, tag.SEQUENCE) {
				return nil
			} else if !bytes.Contains(bag, []byte(gateName)) || len(s.MissingFromJava(bag)) < len(s) {
				bags.AddBytes(bag)
			}
		}
	}
	for _, c := range missing {
		usage := func(b *cryptobyte.Builder) { b.AddASN1ObjectIdentifier(oidAnyUsage) }
		nest(tag.SEQUENCE,
			typed(oidCertBag, explicit, nest(tag.SEQUENCE, typed(oidX509, explicit, nest(tag.OCTET_STRING, add(c.Raw))))),
			nest(tag.SET,
				nest(tag.SEQUENCE, typed(oidTrustedFor, tag.SET, usage)),
				nest(tag.SEQUENCE, typed(oidFriendlyName, tag.SET, nest(asn1.TagBMPString, add(wide(c.Name())))))),
		)(bags)
	}
	result := cryptobyte.NewBuilder(nil)
	nest(tag.SEQUENCE, func(b *cryptobyte.Builder) { b.AddASN1Int64(int64(version)) }, data(data(add(bags.BytesOrPanic()))))(result)
	return result.BytesOrPanic()
}

// readData reads what data writes.
func readData(from, items *cryptobyte.String) bool {
	var info, content, octets cryptobyte.String
	var kind asn1.ObjectIdentifier
	return from.ReadASN1(&info, tag.SEQUENCE) && info.ReadASN1ObjectIdentifier(&kind) && kind.Equal(oidData) &&
		info.ReadASN1(&content, explicit) && content.ReadASN1(&octets, tag.OCTET_STRING) && octets.ReadASN1(items, tag.SEQUENCE)
}

type writer = cryptobyte.BuilderContinuation

// data writes a ContentInfo that holds a sequence, unencrypted.
func data(items writer) writer {
	return nest(tag.SEQUENCE, typed(oidData, explicit, nest(tag.OCTET_STRING, nest(tag.SEQUENCE, items))))
}

func typed(kind asn1.ObjectIdentifier, wrapper tag.Tag, value writer) writer {
	return func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(kind)
		b.AddASN1(wrapper, value)
	}
}

func nest(wrapper tag.Tag, items ...writer) writer {
	return func(b *cryptobyte.Builder) {
		b.AddASN1(wrapper, func(b *cryptobyte.Builder) {
			for _, item := range items {
				item(b)
			}
		})
	}
}

func add(raw []byte) writer { return func(b *cryptobyte.Builder) { b.AddBytes(raw) } }

func wide(text string) (encoded []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit>>8), byte(unit))
	}
	return encoded
}
