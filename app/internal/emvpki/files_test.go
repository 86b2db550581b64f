package emvpki

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"testing"

	"samdesk/domain/emv/pki"
	"samdesk/domain/testkit"
)

// FuzzFiles gives the same bytes to the readers of requests, certificates and private keys.
func FuzzFiles(f *testing.F) {
	ca, err := pki.Generate(testkit.Random(1), 1024, 3)
	if err != nil {
		f.Fatal(err)
	}
	outside, err := rsa.GenerateKey(rand.Reader, 1024)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(outside)}))
	f.Add([]byte(`{"bin":"999901","expiry":"2035-12","serial":"000001","modulus":"C1FF","exponent":"03","self_signed":"6A02"}`))
	f.Add([]byte("certificate: 6A:02:99 99"))
	f.Fuzz(func(t *testing.T, data []byte) {
		data = data[:min(len(data), maxFileSize)]
		if _, _, found := findCertificate(data, ca.Public(), ca.Public()); found {
			t.Fatal("found a certificate that the CA never signed")
		}
		if subject, err := parseRequest(data); err == nil && len(subject.Key.Modulus) == 0 {
			t.Fatal("accepted a request without a key")
		}
		if key, err := parsePrivateKey(data); err == nil && len(key.Public().Modulus)*8 > pki.MaxIssuerBits {
			t.Fatal("accepted a key past the limit")
		}
	})
}
