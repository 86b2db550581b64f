package payment

import (
	"bytes"
	"crypto/sha1"
	"math/big"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// The sizes of modulus that the application takes, in bytes.
const (
	minModulus = 64
	maxModulus = 248
)

// keyPlace says in which data groupings an RSA key lies (CPS Table A-1).
type keyPlace struct{ exponent, modulus, crt uint16 }

var (
	cardKey = keyPlace{0x8101, 0x8103, 0x8201}
	pinKey  = keyPlace{0x8102, 0x8104, 0x8301}
)

// rsaKey is a private key in plain form (d) or in CRT form. Both CRT tables
// list a⁻¹ mod b, d mod (a-1), d mod (b-1), a and b, whichever prime they call p.
type rsaKey struct {
	n, d                  *big.Int
	inverse, da, db, a, b *big.Int
}

func (a *Application) rsaKey(place keyPlace) *rsaKey {
	number := func(id uint16) *big.Int {
		value := a.dgis[id]
		return new(big.Int).SetBytes(value[:min(len(value), maxModulus+1)])
	}
	key := &rsaKey{n: number(place.modulus), d: number(place.exponent)}
	if key.d.Sign() == 0 {
		key.inverse, key.da, key.db = number(place.crt), number(place.crt+1), number(place.crt+2)
		key.a, key.b = number(place.crt+3), number(place.crt+4)
		key.n.Mul(key.a, key.b)
	}
	if key.size() < minModulus || key.size() > maxModulus {
		return nil
	}
	return key
}

func (k *rsaKey) size() int { return len(k.n.Bytes()) }

func (k *rsaKey) apply(data []byte) []byte {
	x := new(big.Int).SetBytes(data)
	if k.a == nil {
		return x.Exp(x, k.d, k.n).FillBytes(make([]byte, k.size()))
	}
	ma, mb := new(big.Int).Exp(x, k.da, k.a), new(big.Int).Exp(x, k.db, k.b)
	x.Sub(mb, ma).Mul(x, k.inverse).Mod(x, k.b).Mul(x, k.a).Add(x, ma)
	return x.FillBytes(make([]byte, k.size()))
}

// internalAuthenticate signs the terminal's data for DDA (Book 2 6.5.1). The
// card's dynamic number is its ATC.
func (a *Application) internalAuthenticate(c apdu.Command) apdu.Response {
	const header, format, hashSHA1, pad, trailer = 0x6A, 0x05, 0x01, 0xBB, 0xBC
	key := a.rsaKey(cardKey)
	ddol, hasDDOL := a.inRecords(tagDDOL)
	_, fits := split(ddol, c.Data)
	switch {
	case c.P1 != 0 || c.P2 != 0:
		return refuse(apdu.WrongParameters)
	case key == nil || a.phase != initiated:
		return refuse(apdu.WrongState)
	case len(c.Data) == 0 || hasDDOL && !fits:
		return refuse(apdu.WrongLength)
	}
	body := append([]byte{format, hashSHA1, 3, 2}, a.atc()...)
	body = append(body, bytes.Repeat([]byte{pad}, key.size()-len(body)-sha1.Size-2)...)
	hash := sha1.Sum(slices.Concat(body, c.Data))
	return answer(tlv.Encode(tagResponse1, key.apply(slices.Concat([]byte{header}, body, hash[:], []byte{trailer}))))
}
