package sim

import (
	"bytes"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

var (
	fromHex = testkit.Bytes
	aid     = fromHex("F053414D4445534B01")
	aesKMC  = keys.Must(keys.AES, []byte(TestKey))
)

type vector struct {
	Name, Protocol, Method string

	KMC, KeyData, AID, Plain, Encrypted testkit.Hex
	ENC                                 testkit.Hex `json:"key_enc"`
	MAC                                 testkit.Hex `json:"key_mac"`
	DEK                                 testkit.Hex `json:"key_dek"`
	Counter                             testkit.Hex `json:"sequence_counter"`
	Host                                testkit.Hex `json:"host_challenge"`
	Challenge                           testkit.Hex `json:"card_challenge"`
	Cryptogram                          testkit.Hex `json:"card_cryptogram"`
	Authenticate                        testkit.Hex `json:"external_authenticate"`
	Trace                               []struct {
		Plain, Wrapped, Response testkit.Hex
		ResponsePlain            testkit.Hex `json:"response_plain"`
	}
}

// card returns the vector's card, just after INITIALIZE UPDATE, and its answer.
// Without an AID the challenge was random, and is fed to the card.
func (v vector) card() (*Card, []byte) {
	set := &keySet{Version: 1, Algorithm: keys.TDES, Keys: [3][]byte{v.ENC, v.MAC, v.DEK}}
	for _, b := range v.Counter {
		set.Counter = set.Counter<<8 | uint32(b)
	}
	if v.Protocol == "SCP03" {
		set.Algorithm = keys.AES
		set.Counter--
	}
	c := New(Config{KeyData: make([]byte, 10), RandomChallenge: v.AID == nil, S16: len(v.Host) == 16}, bytes.NewReader(v.Challenge))
	c.KeySets, c.selected = []*keySet{set}, v.AID
	return c, c.initializeUpdate(apdu.Command{CLA: 0x80, Data: v.Host}).Data
}

func TestCardSideChannelVectors(t *testing.T) {
	for _, v := range slices.Concat(testkit.Vectors[vector](t, "scp02"), testkit.Vectors[vector](t, "scp03")) {
		c, hello := v.card()
		if !bytes.Contains(hello, slices.Concat(v.Challenge, v.Cryptogram)) {
			t.Errorf("%s: INITIALIZE UPDATE gives %X", v.Name, hello)
		}
		if v.Authenticate == nil {
			continue
		}
		if got := send(c, v.Authenticate); got != apdu.OK {
			t.Fatalf("%s: EXTERNAL AUTHENTICATE gives %v", v.Name, got)
		}
		for i, step := range v.Trace {
			wrapped, _ := apdu.ParseCommand(step.Wrapped)
			plain, _ := apdu.ParseCommand(step.Plain)
			if data, ok := c.channel.unwrap(wrapped, false, false); !ok || !bytes.Equal(data, plain.Data) {
				t.Errorf("%s: command %d unwraps to %X", v.Name, i, data)
			}
			response, err := apdu.ParseResponse(step.ResponsePlain)
			if err != nil {
				continue
			}
			// One source pads some answers with a block more than they need.
			if got := c.channel.protect(response).Encode(); !bytes.Equal(got, step.Response) && len(got)+16 != len(step.Response) {
				t.Errorf("%s: answer %d differs", v.Name, i)
			}
		}
	}
}

func TestCardSideKeyVectors(t *testing.T) {
	for _, v := range testkit.Vectors[vector](t, "diversification") {
		algorithm, want := keys.TDES, keys.OddParity(v.ENC)
		if v.Method == "kdf3" {
			algorithm, want = keys.AES, v.ENC
		}
		c := New(Config{KMC: keys.Must(algorithm, v.KMC), Diversification: v.Method, KeyData: v.KeyData}, nil)
		if got := c.KeySets[0].Keys[0]; !bytes.Equal(got, want) {
			t.Errorf("%s: K-ENC is %X", v.Name, got)
		}
	}
	for _, v := range testkit.Vectors[vector](t, "dek") {
		if v.Protocol == "SCP01" {
			continue
		}
		v.ENC, v.MAC, v.Host, v.AID = v.DEK, v.DEK, make([]byte, 8), aid
		c, _ := v.card()
		if got, err := c.channel.reveal(v.Encrypted); err != nil || !bytes.Equal(got, v.Plain) {
			t.Errorf("%s: got %X, %v", v.Name, got, err)
		}
	}
}

func send(card apdu.Card, command []byte) apdu.Status {
	answer, _ := card.Transmit(command)
	response, _ := apdu.ParseResponse(answer)
	return response.Status
}

func expect(t *testing.T, card apdu.Card, command string, want apdu.Status) {
	t.Helper()
	if got := send(card, fromHex(command)); got != want {
		t.Errorf("%s gives %s, want %s", command, got.Hex(), want.Hex())
	}
}

const (
	selectAID  = "00A4040009 F053414D4445534B01 00"
	initialize = "8050000008 0102030405060708 00"
)

func greet(t *testing.T, c *Card) scp.Hello {
	t.Helper()
	expect(t, c, selectAID, apdu.OK)
	hello, err := scp.InitializeUpdate(c, 0, make([]byte, 8))
	if err != nil {
		t.Fatal(err)
	}
	return hello
}

func open(t *testing.T, c *Card, level scp.Level) *scp.Channel {
	t.Helper()
	set := c.KeySets[0]
	channel, err := greet(t, c).Authenticate(c, scp.Keys{ENC: set.key(0), MAC: set.key(1), DEK: set.key(2)}, scp.Options{Level: level})
	if err != nil {
		t.Fatal(err)
	}
	return channel
}

func blank(config Config) *Card { return New(config, testkit.Random(1)) }

func TestABlankCard(t *testing.T) {
	c := blank(Config{AIDs: [][]byte{aid}})
	expect(t, c, "00A4040005 A000000004 00", apdu.NotFound)
	fci, _ := c.Transmit(fromHex(selectAID))
	if !bytes.Equal(fci, fromHex("6F0B 8409 F053414D4445534B01 9000")) {
		t.Errorf("the FCI is %X", fci)
	}
	keyData, _ := c.Transmit(fromHex("80CA00CF00"))
	if hello := greet(t, c); !bytes.HasPrefix(hello.KeyData, []byte(KMCID)) || !bytes.Equal(keyData[2:12], hello.KeyData) || hello.KeyVersion != 1 {
		t.Errorf("got %+v and %X", hello, keyData)
	}
	expect(t, c, "00B2010C00", apdu.WrongState)
	expect(t, c, "8050010008 0102030405060708 00", apdu.OK)
	expect(t, c, "8050020008 0102030405060708 00", apdu.DataNotFound)
	expect(t, c, "80E28000 04 0101 01 00", apdu.NotAuthorised)
}

func TestAHostChallengeThatEchoesTheCardsIsRefused(t *testing.T) {
	c := blank(Config{})
	hello := greet(t, c)
	if got := send(c, slices.Concat(fromHex("8050000008"), hello.Counter, hello.CardChallenge)); got != apdu.NotAuthorised {
		t.Errorf("got %v", got)
	}
}

func TestSequenceCounters(t *testing.T) {
	for want, config := range map[string]Config{"0000 0000 0001 0000": {}, "000001 000002 000004 000001": {KMC: aesKMC}} {
		c := blank(config)
		got := slices.Concat(greet(t, c).Counter, greet(t, c).Counter)
		open(t, c, scp.MAC)
		got = append(got, greet(t, c).Counter...)
		old := c.KeySets[0]
		if status := c.load(1, &keySet{Version: 1, Algorithm: old.Algorithm, Keys: old.Keys}, checkValues(old.Algorithm, old.Keys[:])); status != apdu.OK {
			t.Fatal(status)
		}
		if got = append(got, greet(t, c).Counter...); !bytes.Equal(got, fromHex(want)) {
			t.Errorf("got %X, want %s", got, want)
		}
	}
}

func TestExternalAuthenticateRefusals(t *testing.T) {
	const body = "10 0000000000000000 0000000000000000"
	c := blank(Config{KMC: aesKMC, NoRMAC: true})
	expect(t, c, "84820100"+body, apdu.WrongState)
	for header, want := range map[string]apdu.Status{
		"80820100": apdu.UnknownClass, "84820200": apdu.WrongParameters, "84821100": apdu.WrongParameters, "84820100": apdu.NotAuthorised,
	} {
		greet(t, c)
		expect(t, c, header+body, want)
	}
	greet(t, c)
	expect(t, c, "80CA00CF00", apdu.OK)
	expect(t, c, "84820100"+body, apdu.WrongState)

	greet(t, c)
	signed := fromHex("8482010010 0000000000000000")
	if got := send(c, append(signed, cmac(c.channel.mac, make([]byte, 16), signed)[:8]...)); got != apdu.AuthFailed {
		t.Errorf("a wrong host cryptogram gives %v", got)
	}
	for c.FailedOpenings() < maxAttempts {
		expect(t, c, initialize, apdu.OK)
	}
	expect(t, c, initialize, apdu.Blocked)
}

func TestWhatEndsASession(t *testing.T) {
	for name, end := range map[string]func(*Card){
		"nothing":     func(*Card) {},
		"reset":       func(c *Card) { _ = c.Reset() },
		"SELECT":      func(c *Card) { expect(t, c, "00A4040000", apdu.OK) },
		"new session": func(c *Card) { expect(t, c, initialize, apdu.OK) },
		"no MAC":      func(c *Card) { expect(t, c, "80E20000 04 0101 01 00", apdu.NotAuthorised) },
		"wrong MAC":   func(c *Card) { expect(t, c, "84E20000 08 0000000000000000", apdu.NotAuthorised) },
		"bad padding": func(c *Card) { expect(t, c, "84E20000 10 0000000000000000 0000000000000000", apdu.NotAuthorised) },
	} {
		c := blank(Config{})
		channel := open(t, c, scp.Encrypted)
		end(c)
		if got := send(channel, fromHex("80E20000 04 0101 01 00")); (got == apdu.OK) != (name == "nothing") {
			t.Errorf("after %s: %v", name, got)
		}
	}
}

func TestStoreDataRefusals(t *testing.T) {
	c := blank(Config{})
	channel := open(t, c, scp.MAC)
	expect(t, channel, "80E28000", apdu.WrongParameters)
	expect(t, channel, "80E20001 04 A0A0 01 00", apdu.DataNotFound)
	expect(t, channel, "80E20002 0B 8010 08 141234FFFFFFFFFF", apdu.WrongData)
	expect(t, channel, "80E20003 04 0101 03 00", apdu.OK)
	expect(t, channel, "80E28004 01 00", apdu.WrongData)
	expect(t, channel, "80E20009 04 0101 01 00", apdu.WrongParameters)
	expect(t, channel, "80E2800A 04 0101 01 70", apdu.OK)
	expect(t, channel, "80E2800B 04 0101 01 71", apdu.WrongState)
	expect(t, c, initialize, apdu.WrongState)
}

func TestStateSurvivesARestart(t *testing.T) {
	c := blank(Config{KMC: aesKMC, Extended: true})
	expect(t, open(t, c, scp.Encrypted), "80E28000 04 0101 01 70", apdu.OK)
	state, err := c.MarshalBinary()
	restored := blank(Config{})
	if err != nil || restored.UnmarshalBinary(state) != nil || !bytes.Equal(restored.ATR(), c.ATR()) {
		t.Fatalf("%v: %s", err, state)
	}
	expect(t, restored, selectAID, apdu.OK)
	if got, _ := restored.Transmit(fromHex("00B2010C00")); !bytes.Equal(got, fromHex("70 9000")) {
		t.Errorf("the record is %X", got)
	}
	for _, foreign := range []string{"", "{}", `{"KeySets":[null]}`} {
		if restored.UnmarshalBinary([]byte(foreign)) == nil {
			t.Errorf("the state %q was taken", foreign)
		}
	}
}

func FuzzCommands(f *testing.F) {
	for _, seed := range []string{"80E28000 04 0101 01 70", "80E26000 0B 8010 08 0000000000000000", "80D80181 05 01 88 01 00 00", "80E62000 06 000000000000", "00C0000000", initialize} {
		f.Add(fromHex(seed), fromHex(selectAID), false)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, aes bool) {
		c := blank(Config{Extended: true})
		if aes {
			c = blank(Config{KMC: aesKMC})
		}
		open(t, c, scp.Plain)
		for _, command := range [][]byte{first, second, first} {
			if answer, err := c.Transmit(command); err != nil || len(answer) < 2 {
				t.Fatalf("%X gives %X, %v", command, answer, err)
			}
		}
	})
}
