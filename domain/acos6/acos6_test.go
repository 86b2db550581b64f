package acos6_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

var (
	hex = testkit.Bytes
	// The master key, the serial number and the card's key of 10.1.1.
	master  = keys.Must(keys.TDES, bytes.Repeat([]byte{0x11}, 16))
	serial  = hex("025743160311593C")
	derived = keys.Must(keys.TDES, hex("46464289A2DA35DA310C4FE34B35399D"))
)

// The keys of the chips that these tests build.
const (
	cardKey acos6.Reference = 1 + iota
	terminalKey
	masterKey
	bulkKey
	shortKey
	desCardKey
	desTerminalKey
)

var (
	own     = acos6.Pair{Card: cardKey, Terminal: terminalKey}
	masters = acos6.Pair{Card: masterKey, Terminal: masterKey}
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, got []byte, err error, want []byte) {
	t.Helper()
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %X, %v; want %X", got, err, want)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func scripted(text string) io.Reader {
	return io.MultiReader(bytes.NewReader(hex(text)), testkit.Random(7))
}

// build gives a chip an MF with keys, a PIN that travels encrypted, and SE 1
// for the terminal key.
func build(t *testing.T, chip apdu.Card) acos6.SAM {
	t.Helper()
	c := acos6.Card{Card: apdu.FollowUp(chip, acos6.SAMDialect())}
	must(t,
		c.Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF, Environments: 3}),
		c.Create(acos6.File{Type: acos6.Internal, ID: 1, RecordSize: 10, Records: 1}),
		c.AppendRecord(acos6.PINRecord(1, acos6.PINAlterable|acos6.PINEncrypted, 3, []byte("12345678"))),
		c.Create(acos6.File{Type: acos6.Internal, ID: 3, RecordSize: 11, Records: 1}),
		c.AppendRecord(acos6.KeyEnvironment(1, terminalKey)),
		c.Create(acos6.File{Type: acos6.Internal, ID: 2, RecordSize: 22, Records: 7}),
		c.AppendRecord(acos6.KeyRecord(cardKey, acos6.KeyInternal, acos6.Unlimited, 0, derived.Bytes())),
		c.AppendRecord(acos6.KeyRecord(terminalKey, acos6.KeyExternal, 0, 3, derived.Bytes())),
		c.AppendRecord(acos6.KeyRecord(masterKey, acos6.KeyInternal, 4, 0, master.Bytes())),
		c.AppendRecord(acos6.KeyRecord(bulkKey, acos6.KeyBulk, 0, 0, derived.Bytes())),
		c.AppendRecord(acos6.KeyRecord(shortKey, acos6.KeyShort, 0, 3, hex("112233445566778899AABBCCDDEEFF00"))),
		c.AppendRecord(acos6.KeyRecord(desCardKey, acos6.KeyInternal, acos6.Unlimited, 0, derived.Left().Bytes())),
		c.AppendRecord(acos6.KeyRecord(desTerminalKey, acos6.KeyExternal, 0, 3, derived.Left().Bytes())),
	)
	return acos6.SAM{Card: c}
}

// tap records commands and lets a test change answers.
type tap struct {
	apdu.Card
	sent   [][]byte
	change func(answer []byte) []byte
}

func (w *tap) Transmit(command []byte) ([]byte, error) {
	w.sent = append(w.sent, command)
	answer, err := w.Card.Transmit(command)
	if w.change != nil {
		answer = w.change(slices.Clone(answer))
	}
	return answer, err
}

func TestHostReproducesTheManualsValues(t *testing.T) {
	key, err := acos6.Derive(master, serial)
	equal(t, key.Bytes(), err, derived.Bytes())

	chip := &tap{Card: sim.NewSAM(scripted("0000000000000000 FA1E9B9B6EC51CF4 945E489C"))}
	sam := build(t, chip)
	chip.sent = nil
	_, err = acos6.Authenticate(sam.Partner(own), derived, derived, scripted("54D1A2243CF028D9"))
	equal(t, chip.sent[1][5:], err, hex("52C04928D402CB95 54D1A2243CF028D9"))

	err = sam.AuthenticateShort(shortKey, keys.Must(keys.TDES, hex("112233445566778899AABBCCDDEEFF00")))
	equal(t, chip.sent[len(chip.sent)-1], err, hex("0082000504 E8A1148B"))

	proof, err := acos6.Impersonate(derived, derived, [8]byte(hex("FA1E9B9B6EC51CF4"))).Answer(hex("52C04928D402CB95 54D1A2243CF028D9"))
	equal(t, proof, err, hex("0548E38D21EB6AE2"))
}

func TestGenerateKeySpendsTheUsageCounter(t *testing.T) {
	sam := build(t, sim.NewSAM(testkit.Random(1)))
	for range 2 {
		key, err := sam.GenerateKey(masterKey, serial)
		equal(t, key.Bytes(), err, derived.Bytes())
	}
	_, err := sam.GenerateKey(masterKey, serial)
	wantError(t, err, apdu.Blocked)
}

func TestAuthenticationFailures(t *testing.T) {
	card := build(t, sim.NewACOS6(testkit.Random(1)))
	_, err := acos6.Authenticate(card.Partner(own), master, derived, testkit.Random(2))
	wantError(t, err, acos6.ErrNotGenuine)
	for _, left := range []int{2, 1, 0, 0} {
		_, err = acos6.Authenticate(card.Partner(own), derived, master, testkit.Random(2))
		if denied, ok := errors.AsType[*acos6.DeniedError](err); !ok || denied.Left != left {
			t.Fatalf("want %d tries left: %v", left, err)
		}
	}
}

// sessions opens a card in each way that a host can.
func sessions(t *testing.T, use func(t *testing.T, card acos6.Card, session *acos6.Session)) {
	t.Helper()
	des := acos6.Pair{Card: desCardKey, Terminal: desTerminalKey}
	for name, open := range map[string]func(card acos6.Card, sam acos6.SAM) (*acos6.Session, error){
		"host 3DES": func(card acos6.Card, _ acos6.SAM) (*acos6.Session, error) {
			return acos6.Authenticate(card.Partner(own), derived, derived, testkit.Random(2))
		},
		"host DES": func(card acos6.Card, _ acos6.SAM) (*acos6.Session, error) {
			return acos6.Authenticate(card.Partner(des), derived.Left(), derived.Left(), testkit.Random(2))
		},
		"SAM 3DES": func(card acos6.Card, sam acos6.SAM) (*acos6.Session, error) {
			return sam.Authenticate(card.Partner(own), masters, serial)
		},
		"SAM DES": func(card acos6.Card, sam acos6.SAM) (*acos6.Session, error) {
			sam.SingleDES = true
			return sam.Authenticate(card.Partner(des), masters, serial)
		},
	} {
		t.Run(name, func(t *testing.T) {
			// The challenge ends in FFFE, so the sequence number wraps.
			card := build(t, sim.NewACOS6(scripted("0000000000000000 010203040506FFFE"))).Card
			session, err := open(card, build(t, sim.NewSAM(testkit.Random(3))))
			must(t, err)
			use(t, card, session)
		})
	}
}

func TestSecureMessagingAtEachBoundary(t *testing.T) {
	sessions(t, func(t *testing.T, card acos6.Card, session *acos6.Session) {
		signed, encrypted := acos6.Card{Card: session.Signed(card)}, acos6.Card{Card: session.Encrypted(card)}
		must(t,
			signed.Create(acos6.File{Type: acos6.LinearFixed, ID: 9, RecordSize: 250, Records: 1, SAC: acos6.Sealed(acos6.WithMAC, acos6.WithMAC)}),
			signed.Activate(9))
		_, err := encrypted.Select(9)
		must(t, err)
		wantError(t, card.UpdateRecord(acos6.First(), []byte{1}), apdu.NotAuthorised)
		for limit, secure := range map[int]acos6.Card{128: signed, 240: encrypted} {
			for _, size := range []int{1, 2, 3, 7, 8, 9, 120, 121, 122, 123, limit - 1, limit} {
				data, _ := wire.Draw(testkit.Random(uint64(size)), size)
				must(t, secure.UpdateRecord(acos6.First(), data))
				back, err := secure.ReadRecord(acos6.First(), size)
				equal(t, back, err, data)
			}
			if err := secure.UpdateRecord(acos6.First(), make([]byte, limit+1)); err == nil {
				t.Errorf("%d bytes were sent", limit+1)
			}
			_, err := secure.ReadRecord(acos6.Numbered(2), 1)
			wantError(t, err, apdu.RecordNotFound)
		}
	})
}

func TestSecureMessagingRefusesChangesAndReplays(t *testing.T) {
	sessions(t, func(t *testing.T, card acos6.Card, session *acos6.Session) {
		rules := acos6.Sealed(acos6.Always, acos6.WithEncryption)
		must(t, card.Create(acos6.File{Type: acos6.Transparent, ID: 9, Size: 16, Life: 0x05, SAC: rules}))
		wire := &tap{Card: card}
		signed, encrypted := acos6.Card{Card: session.Signed(wire)}, acos6.Card{Card: session.Encrypted(wire)}
		wantError(t, signed.UpdateBinary(0, []byte("secret")), apdu.NotAuthorised)
		must(t, encrypted.UpdateBinary(0, []byte("secret")))
		written := wire.sent[1]
		if bytes.Contains(written, []byte("secret")) {
			t.Error("the data went in clear")
		}
		wire.change = func(answer []byte) []byte { answer[4] ^= 1; return answer }
		for _, secure := range []acos6.Card{signed, encrypted} {
			_, err := secure.ReadBinary(0, 8)
			wantError(t, err, acos6.ErrNotGenuine)
		}
		wire.change = func([]byte) []byte { return hex("9000") }
		wantError(t, encrypted.UpdateBinary(0, []byte{1}), apdu.ErrMalformed)
		answer, err := card.Transmit(written)
		equal(t, answer, err, hex("6988"))
	})
}

// The expected bytes were computed from 5.5 and 5.6 with OpenSSL.
func TestSecureMessagingBytes(t *testing.T) {
	chip := &tap{Card: sim.NewACOS6(scripted("0000000000000000 FA1E9B9B6EC51CF4"))}
	card := build(t, chip).Card
	must(t, card.Create(acos6.File{Type: acos6.Transparent, ID: 9, Size: 16}))
	session, err := acos6.Authenticate(card.Partner(own), derived, derived, scripted("54D1A2243CF028D9"))
	must(t, err)
	chip.sent = nil
	err = acos6.Card{Card: session.Signed(card)}.UpdateBinary(0, []byte("hello"))
	equal(t, chip.sent[0], err, hex("04D600000968656C6C6F5EB48BE1"))
	err = acos6.Card{Card: session.Encrypted(card)}.UpdateBinary(0, []byte("hello"))
	equal(t, chip.sent[1], err, hex("0CD60000118709036B12FA983E90A9658E049393722C"))
}

func TestEncryptedPIN(t *testing.T) {
	card := build(t, sim.NewACOS6(testkit.Random(1))).Card
	wantError(t, card.Verify(1, []byte("12345678")), apdu.WrongState)
	session, err := build(t, sim.NewSAM(testkit.Random(3))).Authenticate(card.Partner(own), masters, serial)
	must(t, err)
	old, err1 := session.HideCode([]byte("12345678"))
	change, err2 := session.HideNewCode([]byte("87654321"))
	chosen, err3 := session.HideCode([]byte("87654321"))
	must(t, err1, err2, err3, card.Verify(1, old), card.ChangeCode(1, change), card.Verify(1, chosen))
	wantError(t, card.Verify(1, old), apdu.Status(0x63C2))
}

func TestEveryCipherMode(t *testing.T) {
	data, iv := bytes.Repeat([]byte("8 bytes!"), 3), hex("0102030405060708")
	for _, single := range []bool{false, true} {
		sam, key := build(t, sim.NewSAM(testkit.Random(1))), derived
		if sam.SingleDES = single; single {
			key = key.Left()
		}
		_, err := sam.Cipher(acos6.EncryptECB, acos6.BulkKey, data)
		wantError(t, err, apdu.RecordNotFound)
		must(t, sam.LoadBulkKey(bulkKey), sam.Diversify(acos6.TargetCode, masterKey, serial))
		value := func(out []byte, err error) []byte { must(t, err); return out }
		for op, want := range map[acos6.Operation][]byte{
			acos6.EncryptECB: value(key.Encrypt(data)), acos6.DecryptECB: value(key.Decrypt(data)),
			acos6.EncryptCBC: value(keys.EncryptCBC(key, iv, data)), acos6.DecryptCBC: value(keys.DecryptCBC(key, iv, data)),
			acos6.MAC: value(keys.CBCMAC(key, iv, data)), acos6.RetailMAC: value(keys.RetailMAC(key, iv, data)),
		} {
			for _, source := range []acos6.Source{acos6.BulkKey, acos6.CodeKey} {
				must(t, sam.LoadIV(iv))
				got, err := sam.Cipher(op, source, data)
				equal(t, got, err, want)
			}
		}
		// CBC goes on from the last call, until any other command (7.2).
		must(t, sam.LoadIV(iv))
		chain := slices.Concat(value(sam.Cipher(acos6.EncryptCBC, acos6.BulkKey, data[:8])), value(sam.Cipher(acos6.EncryptCBC, acos6.BulkKey, data[8:])))
		equal(t, chain, nil, value(keys.EncryptCBC(key, iv, data)))
		value(sam.Serial())
		equal(t, value(sam.Cipher(acos6.EncryptCBC, acos6.BulkKey, data)), nil, value(keys.EncryptCBC(key, nil, data)))
	}
}

func TestInjectionCannotBeReplayedOrChanged(t *testing.T) {
	sam, wire := build(t, sim.NewSAM(testkit.Random(1))), &tap{Card: sim.NewACOS6(testkit.Random(2))}
	card := build(t, wire).Card
	wantError(t, sam.Inject(masterKey, nil, card, cardKey), apdu.WrongState)
	_, err := sam.Authenticate(card.Partner(own), masters, serial)
	must(t, err, sam.Inject(masterKey, nil, card, cardKey))
	setKey := wire.sent[len(wire.sent)-1]
	if bytes.Contains(setKey, master.Bytes()[:8]) {
		t.Error("the key went in clear")
	}
	wantError(t, card.SetKey(cardKey, setKey[5:]), apdu.WrongState)
	_, err = card.Challenge()
	must(t, err)
	wantError(t, card.SetKey(cardKey, setKey[5:]), apdu.Status(0x6988))
	wantError(t, sam.Inject(masterKey, nil, card, desCardKey), apdu.RecordNotFound)
	_, err = acos6.Authenticate(card.Partner(own), master, derived, testkit.Random(3))
	must(t, err)
}
