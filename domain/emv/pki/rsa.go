// Package pki holds EMV's public-key side (EMV Book 2): RSA keys of EMV's
// lengths, the certificates that chain a card to its issuer and the issuer to a
// certification authority, signed static and dynamic data, and P-256 secret
// keys.
//
// EMV signs by ISO 9796-2 with SHA-1, with exponent 3 and with moduli that
// crypto/rsa refuses, so the arithmetic is math/big's. It is not constant-time.
package pki

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
)

// The lengths of a modulus in bits. Each is a multiple of 8 (Book 2 B2.1).
const (
	MinBits = 512
	MaxBits = 1984
	// MaxIssuerBits lets a card's certificate fit in a record of 254 bytes.
	MaxIssuerBits = 1976
)

// The public exponents that EMV allows.
const (
	Exponent3     = 3
	Exponent65537 = 65537
)

// PublicKey is an RSA public key, spelt as cards hold it.
type PublicKey struct {
	Modulus  []byte `json:"modulus"`
	Exponent []byte `json:"exponent"`
}

// CheckShape reports why EMV has no RSA key of that length and exponent.
func CheckShape(bits, exponent int) error {
	if bits < MinBits || bits > MaxBits || bits%8 != 0 {
		return fmt.Errorf("an EMV key has %d to %d bits, in steps of 8, not %d", MinBits, MaxBits, bits)
	}
	if exponent != Exponent3 && exponent != Exponent65537 {
		return errors.New("an EMV key's exponent is 3 or 65537")
	}
	return nil
}

// Bits is the modulus's length.
func (k PublicKey) Bits() int { return 8 * len(k.Modulus) }

// Check reports why k is not an EMV key.
func (k PublicKey) Check() error {
	exponent := 0
	if len(k.Exponent) <= 3 {
		exponent = int(number(k.Exponent).Int64())
	}
	if err := CheckShape(k.Bits(), exponent); err != nil {
		return err
	}
	if k.Modulus[0] < 0x80 || k.Modulus[len(k.Modulus)-1]%2 == 0 {
		return errors.New("an EMV key's modulus is odd and has its first bit set")
	}
	return nil
}

// Equal reports whether two keys are the same.
func (k PublicKey) Equal(other PublicKey) bool {
	return bytes.Equal(k.Modulus, other.Modulus) && bytes.Equal(k.Exponent, other.Exponent)
}

// Recover applies the key to data as long as its modulus. It opens a signature,
// and enciphers a PIN.
func (k PublicKey) Recover(data []byte) ([]byte, error) {
	if err := k.Check(); err != nil {
		return nil, err
	}
	if len(data) != len(k.Modulus) {
		return nil, fmt.Errorf("it has %d bytes, and the key that should open it %d", len(data), len(k.Modulus))
	}
	x := number(data)
	return x.Exp(x, number(k.Exponent), number(k.Modulus)).FillBytes(make([]byte, len(data))), nil
}

// PrivateKey is an RSA private key. It prints as its length under every verb,
// and encodes to no JSON.
type PrivateKey struct{ m *material }

// material lies behind a pointer so that printing a struct with an unexported
// PrivateKey shows an address. p is the greater prime.
type material struct {
	public                PublicKey
	p, q, d, dp, dq, qInv *big.Int
}

var one = big.NewInt(1)

// Generate returns a key whose modulus has exactly that many bits.
func Generate(random io.Reader, bits, exponent int) (PrivateKey, error) {
	if err := CheckShape(bits, exponent); err != nil {
		return PrivateKey{}, err
	}
	p, err := prime(random, bits/2, exponent)
	if err != nil {
		return PrivateKey{}, err
	}
	q, err := prime(random, bits/2, exponent)
	if err != nil {
		return PrivateKey{}, err
	}
	return FromPrimes(p.Bytes(), q.Bytes(), big.NewInt(int64(exponent)).Bytes())
}

// FromPrimes rebuilds a key from [PrivateKey.Primes] and its public exponent.
func FromPrimes(first, second, exponent []byte) (PrivateKey, error) {
	p, q := number(first), number(second)
	if p.Cmp(q) < 0 {
		p, q = q, p
	}
	public := PublicKey{Modulus: new(big.Int).Mul(p, q).Bytes(), Exponent: bytes.Clone(exponent)}
	if err := public.Check(); err != nil {
		return PrivateKey{}, err
	}
	errPrimes := errors.New("the primes do not make an RSA key")
	if q.Cmp(one) == 0 {
		return PrivateKey{}, errPrimes
	}
	p1, q1 := new(big.Int).Sub(p, one), new(big.Int).Sub(q, one)
	d := new(big.Int).ModInverse(number(exponent), new(big.Int).Mul(p1, q1))
	qInv := new(big.Int).ModInverse(q, p)
	if d == nil || qInv == nil {
		return PrivateKey{}, errPrimes
	}
	return PrivateKey{&material{public, p, q, d, p1.Mod(d, p1), q1.Mod(d, q1), qInv}}, nil
}

// Public returns the key's public half.
func (k PrivateKey) Public() PublicKey { return k.m.public }

// Primes reveals the key, for sealing it in a vault.
func (k PrivateKey) Primes() (p, q []byte) { return k.m.p.Bytes(), k.m.q.Bytes() }

// Exponent reveals the private exponent, as long as the modulus (CPS Table A-8).
func (k PrivateKey) Exponent() []byte { return k.m.d.FillBytes(make([]byte, len(k.m.public.Modulus))) }

// Convention says which prime a card's CRT coefficient inverts. p is the
// greater prime.
type Convention string

const (
	// QInverse is q⁻¹ mod p (CPS Table A-12b).
	QInverse Convention = "q-inverse"
	// PInverse is p⁻¹ mod q (CPS Table A-12).
	PInverse Convention = "p-inverse"
)

// CRTParts is the number of a key's CRT constants.
const CRTParts = 5

// CRT reveals the constants in the order of DGIs 8201 to 8205, each as long as
// a prime.
func (k PrivateKey) CRT(convention Convention) [][]byte {
	m := k.m
	numbers := [CRTParts]*big.Int{m.qInv, m.dq, m.dp, m.q, m.p}
	if convention == PInverse {
		numbers = [CRTParts]*big.Int{new(big.Int).ModInverse(m.p, m.q), m.dp, m.dq, m.p, m.q}
	}
	parts := make([][]byte, CRTParts)
	for i, n := range numbers {
		parts[i] = n.FillBytes(make([]byte, len(m.p.Bytes())))
	}
	return parts
}

// Format prints the key's length, whatever the verb.
func (k PrivateKey) Format(f fmt.State, _ rune) {
	if k.m == nil {
		_, _ = io.WriteString(f, "no key")
		return
	}
	_, _ = fmt.Fprintf(f, "RSA key of %d bits", k.Public().Bits())
}

// sign applies the private key and checks the result, since one faulty CRT
// signature gives the primes away.
func (k PrivateKey) sign(block []byte) ([]byte, error) {
	m, x := k.m, number(block)
	mp, mq := new(big.Int).Exp(x, m.dp, m.p), new(big.Int).Exp(x, m.dq, m.q)
	x.Sub(mp, mq).Mul(x, m.qInv).Mod(x, m.p).Mul(x, m.q).Add(x, mq)
	signature := x.FillBytes(make([]byte, len(block)))
	if opened, err := m.public.Recover(signature); err != nil || !slices.Equal(opened, block) {
		return nil, errors.New("the private key is damaged: its signature does not verify")
	}
	return signature, nil
}

func number(data []byte) *big.Int { return new(big.Int).SetBytes(data) }
