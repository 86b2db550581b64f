package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"samdesk/domain/testkit"
)

type chainVector struct {
	Name, PAN         string
	RID, SSAD, SDAD   testkit.Hex
	DAC               testkit.Hex
	Index             testkit.Hex `json:"ca_index"`
	CAModulus         testkit.Hex `json:"ca_modulus"`
	CAExponent        testkit.Hex `json:"ca_exponent"`
	Checksum          testkit.Hex `json:"ca_checksum"`
	IssuerCertificate testkit.Hex `json:"issuer_certificate"`
	IssuerRemainder   testkit.Hex `json:"issuer_remainder"`
	IssuerExponent    testkit.Hex `json:"issuer_exponent"`
	IssuerModulus     testkit.Hex `json:"issuer_modulus"`
	IssuerRecovered   testkit.Hex `json:"issuer_recovered"`
	CardCertificate   testkit.Hex `json:"icc_certificate"`
	CardRemainder     testkit.Hex `json:"icc_remainder"`
	CardExponent      testkit.Hex `json:"icc_exponent"`
	CardModulus       testkit.Hex `json:"icc_modulus"`
	CardRecovered     testkit.Hex `json:"icc_recovered"`
	Static            testkit.Hex `json:"static_data"`
	SSADRecovered     testkit.Hex `json:"ssad_recovered"`
	Terminal          testkit.Hex `json:"terminal_dynamic_data"`
	Dynamic           testkit.Hex `json:"icc_dynamic_data"`
}

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %X, want %X", what, got, want)
	}
}

func TestChainVectors(t *testing.T) {
	for _, v := range testkit.Vectors[chainVector](t, "emv_rsa") {
		t.Run(v.Name, func(t *testing.T) {
			ca := Authority{v.RID, v.Index[0], PublicKey{v.CAModulus, v.CAExponent}}
			if v.Checksum != nil {
				same(t, "checksum", ca.Checksum(), v.Checksum)
			}
			issuer := must(OpenIssuer(ca.Key, Certificate{v.IssuerCertificate, v.IssuerRemainder, v.IssuerExponent}))
			same(t, "issuer modulus", issuer.Key.Modulus, v.IssuerModulus)
			certificate := Certificate{v.CardCertificate, v.CardRemainder, v.CardExponent}
			if _, err := OpenCard(issuer.Key, certificate, v.Static); errors.Is(err, ErrWrongData) != (v.Static == nil) {
				t.Errorf("the card's certificate with static data %X: %v", v.Static, err)
			}
			// Two chains lack their static data, so their bodies are read past the hash.
			body, _ := issuer.Key.open(formatCardCertificate, v.CardCertificate)
			card := must(cardLayout.parse(body, certificate))
			same(t, "card modulus", card.Key.Modulus, v.CardModulus)
			if card.Number != v.PAN || !strings.HasPrefix(v.PAN, issuer.Number) {
				t.Errorf("issuer %s, card %s; want %s", issuer.Number, card.Number, v.PAN)
			}
			same(t, "dynamic data", must(VerifyDynamicData(card.Key, v.SDAD, v.Terminal)), v.Dynamic)
			checkWeSignAlike(t, v, issuer, card)
		})
	}
}

// checkWeSignAlike signs the vector's subjects with keys of our own of the same
// lengths, and compares what those signatures open to with the vector's blocks.
func checkWeSignAlike(t *testing.T, v chainVector, issuer, card Subject) {
	t.Helper()
	ca := must(Generate(testkit.Random(1), 8*len(v.CAModulus), Exponent3))
	ours := must(CertifyIssuer(ca, issuer))
	same(t, "issuer block", must(ca.Public().Recover(ours.Signed)), v.IssuerRecovered)
	same(t, "issuer remainder", ours.Remainder, v.IssuerRemainder)

	signer := must(Generate(testkit.Random(2), issuer.Key.Bits(), Exponent3))
	known := len(v.CardRecovered)
	if v.Static == nil {
		known -= frameSize - 1
	}
	ours = must(CertifyCard(signer, card, v.Static))
	same(t, "card block", must(signer.Public().Recover(ours.Signed))[:known], v.CardRecovered[:known])
	same(t, "card remainder", ours.Remainder, v.CardRemainder)
	if size := CardRemainderSize(issuer.Key.Bits(), card.Key.Bits()); size != len(v.CardRemainder) {
		t.Errorf("CardRemainderSize = %d", size)
	}
	if v.SSAD != nil {
		same(t, "their static block", must(issuer.Key.Recover(v.SSAD)), v.SSADRecovered)
		signed := must(SignStaticData(signer, [2]byte(v.DAC), nil))
		same(t, "our static block", must(signer.Public().Recover(signed))[:known], v.SSADRecovered[:known])
	}
}

func TestGeneratedKeysHaveTheirShapeInEveryForm(t *testing.T) {
	for _, bits := range []int{512, 520, 776, 1024} {
		for _, exponent := range []int{Exponent3, Exponent65537} {
			key := must(Generate(testkit.Random(uint64(bits)), bits, exponent))
			n, e := number(key.Public().Modulus), big.NewInt(int64(exponent))
			if n.BitLen() != bits || number(key.Public().Exponent).Cmp(e) != 0 {
				t.Fatalf("%d/%d: got %v", bits, exponent, key)
			}
			if x := big.NewInt(42); x.Exp(x, e, n).Exp(x, number(key.Exponent()), n).Int64() != 42 {
				t.Errorf("%d/%d: the private exponent does not invert the public one", bits, exponent)
			}
			checkCRT(t, key, PInverse, 1)
			checkCRT(t, key, QInverse, -1)
		}
	}
}

func checkCRT(t *testing.T, key PrivateKey, convention Convention, order int) {
	t.Helper()
	parts, d := key.CRT(convention), number(key.Exponent())
	a, b := number(parts[3]), number(parts[4])
	reduced := func(prime *big.Int) *big.Int { return new(big.Int).Mod(d, new(big.Int).Sub(prime, one)) }
	if a.Cmp(b) != order || !bytes.Equal(new(big.Int).Mul(a, b).Bytes(), key.Public().Modulus) ||
		number(parts[0]).Cmp(new(big.Int).ModInverse(a, b)) != 0 ||
		number(parts[1]).Cmp(reduced(a)) != 0 || number(parts[2]).Cmp(reduced(b)) != 0 {
		t.Errorf("%v is wrong in the %s form", key, convention)
	}
}

func TestWhatIsChangedDoesNotVerify(t *testing.T) {
	issuer, other := must(Generate(testkit.Random(1), 640, Exponent3)), must(Generate(testkit.Random(2), 640, Exponent65537))
	static := []byte("static")
	card := Subject{Number: "9999010000000011", Expiry: time.Date(2029, 11, 30, 0, 0, 0, 0, time.UTC), Key: other.Public()}
	certificate := must(CertifyCard(issuer, card, static))
	opened := must(OpenCard(issuer.Public(), certificate, static))
	if !opened.Key.Equal(card.Key) || opened.Expired(card.Expiry) || !opened.Expired(card.Expiry.AddDate(0, 0, 1)) {
		t.Errorf("opened %+v", opened)
	}
	if _, err := OpenCard(other.Public(), certificate, static); !errors.Is(err, ErrWrongKey) {
		t.Errorf("another key: %v", err)
	}
	if _, err := OpenIssuer(issuer.Public(), certificate); err == nil {
		t.Error("a card's certificate passed for an issuer's")
	}
	signed := must(SignStaticData(issuer, [2]byte{0xDA, 0xC0}, static))
	same(t, "code", must(VerifyStaticData(issuer.Public(), signed, static)), []byte{0xDA, 0xC0})
	if _, err := VerifyStaticData(issuer.Public(), signed, []byte("Static")); !errors.Is(err, ErrWrongData) {
		t.Errorf("other static data: %v", err)
	}
	if _, err := CertifyCard(must(Generate(testkit.Random(3), 512, Exponent3)), card, nil); err == nil {
		t.Error("a short key certified a longer one")
	}
}

func TestShapesOutsideEMVAreRefused(t *testing.T) {
	for _, shape := range [][2]int{{504, 3}, {1992, 3}, {1020, 3}, {1024, 17}} {
		if _, err := Generate(testkit.Random(1), shape[0], shape[1]); err == nil {
			t.Errorf("%v was accepted", shape)
		}
	}
}

func TestPrivateKeyPrintsOnlyItsLength(t *testing.T) {
	key := must(Generate(testkit.Random(1), 512, Exponent3))
	if got := fmt.Sprintf("%#v|%x", key, key); got != "RSA key of 512 bits|RSA key of 512 bits" {
		t.Error(got)
	}
}

func TestECCKeys(t *testing.T) {
	// The secret key 1 has the curve's base point as its public key (FIPS 186-4 D.1.2.3).
	same(t, "base point", must(ECCPublicKey(one.FillBytes(make([]byte, 32))))[:32],
		testkit.Bytes("6B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296"))
	tooLarge, good := bytes.Repeat([]byte{0xFF}, 32), bytes.Repeat([]byte{7}, 32)
	same(t, "second draw", must(GenerateECC(bytes.NewReader(append(tooLarge, good...)))), good)
}

func FuzzSignedBlocks(f *testing.F) {
	key := must(Generate(testkit.Random(1), 512, Exponent3))
	f.Add(testkit.Bytes("02 999901FF 1230 000001 0101 4001"), []byte{1})
	f.Add(testkit.Bytes("0501FF"), []byte{})
	f.Fuzz(func(t *testing.T, body, remainder []byte) {
		exponent := []byte{3}
		c := Certificate{must(key.seal(body[:min(len(body), 64-frameSize)], remainder, exponent)), remainder, exponent}
		for _, l := range []layout{issuerLayout, cardLayout} {
			if subject, err := l.open(key.Public(), c, nil); err == nil && subject.Key.Check() != nil {
				t.Errorf("a certificate gave the unusable key %X", subject.Key)
			}
		}
		_, _ = VerifyDynamicData(key.Public(), c.Signed, append(bytes.Clone(remainder), exponent...))
	})
}

func BenchmarkGenerate1152(b *testing.B) {
	random := testkit.Random(1)
	for b.Loop() {
		must(Generate(random, 1152, Exponent3))
	}
}
