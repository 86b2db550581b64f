package scp

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

var testKey = testkit.Bytes("404142434445464748494A4B4C4D4E4F")

func sameKeys(algorithm keys.Algorithm) Keys {
	key := keys.Must(algorithm, testKey)
	return Keys{key, key, key}
}

func predicted(t *testing.T, algorithm keys.Algorithm, size int) Hello {
	t.Helper()
	return must(Predict(sameKeys(algorithm), []byte("AID01"), 0, make([]byte, size)))(t)
}

func open(t *testing.T, algorithm keys.Algorithm, size int, options Options) (*Channel, *canned) {
	t.Helper()
	card := &canned{answer: done}
	return must(predicted(t, algorithm, size).Authenticate(card, sameKeys(algorithm), options))(t), card
}

func TestNothingIsSentAfterABadCardCryptogram(t *testing.T) {
	for _, tried := range []Keys{sameKeys(keys.TDES), sameKeys(keys.AES)} {
		hello, card := predicted(t, keys.TDES, 8), &canned{answer: done}
		hello.Cryptogram[7] ^= 1
		if _, err := hello.Authenticate(card, tried, Options{Level: MAC}); !errors.Is(err, ErrCardCryptogram) || len(card.sent) != 0 {
			t.Errorf("got %v after %d commands", err, len(card.sent))
		}
	}
}

func TestALevelThatTheCardLacksIsNotAskedFor(t *testing.T) {
	for options, level := range map[byte]Level{0x10: MACBothWays, 0x30: EncryptedReply, 0x70: 0x02} {
		hello, card := predicted(t, keys.AES, 8), &canned{answer: done}
		hello.Options = options
		if _, err := hello.Authenticate(card, sameKeys(keys.AES), Options{Level: level}); !errors.Is(err, ErrLevel) || len(card.sent) != 0 {
			t.Errorf("i=%02X, level %s: got %v after %d commands", options, level, err, len(card.sent))
		}
	}
}

func TestMaxDataIsTheLastLengthThatStaysShort(t *testing.T) {
	for _, c := range []struct {
		algorithm  keys.Algorithm
		size, want int
		level      Level
	}{
		{keys.TDES, 8, 255, Plain}, {keys.TDES, 8, 247, MAC}, {keys.TDES, 8, 239, Encrypted},
		{keys.AES, 8, 247, MAC}, {keys.AES, 8, 239, Encrypted}, {keys.AES, 16, 239, MAC}, {keys.AES, 16, 223, Encrypted},
	} {
		channel, card := open(t, c.algorithm, c.size, Options{Level: c.level})
		if got := channel.MaxData(false); got != c.want {
			t.Errorf("%v: MaxData is %d", c, got)
		}
		for n, extended := range map[int]bool{c.want: false, c.want + 1: true, channel.MaxData(true): true} {
			must(apdu.Send(channel, apdu.Command{CLA: 0x80, INS: 0xE2, Data: make([]byte, n)}))(t)
			if (card.last()[4] == 0) != extended {
				t.Errorf("%v: %d bytes are sent as % X", c, n, card.last()[:7])
			}
		}
	}
}

func TestRMACIsDemandedOnSuccessAndWarningsOnly(t *testing.T) {
	for _, algorithm := range []keys.Algorithm{keys.TDES, keys.AES} {
		for answer, want := range map[string]error{
			"6A88": apdu.DataNotFound, "9000": ErrResponseMAC, "6310": ErrResponseMAC,
			"0102030405060708 9000": ErrResponseMAC, "": apdu.ErrMalformed,
		} {
			channel, card := open(t, algorithm, 8, Options{Level: MACBothWays})
			card.answer = testkit.Bytes(answer)
			command := apdu.Command{CLA: 0x80, INS: 0xCA}
			if _, err := apdu.Send(channel, command); !errors.Is(err, want) {
				t.Errorf("%s, answer %q: got %v, want %v", algorithm, answer, err, want)
			}
			if _, err := apdu.Send(channel, command); errors.Is(err, ErrClosed) == (answer == "6A88") {
				t.Errorf("%s: the command after answer %q gives %v", algorithm, answer, err)
			}
		}
	}
}

func TestCountDataOnlySkipsEmptyCommands(t *testing.T) {
	encrypted := func(options Options, commands ...apdu.Command) []byte {
		channel, card := open(t, keys.AES, 8, options)
		for _, command := range commands {
			must(apdu.Send(channel, command))(t)
		}
		return card.last()[5:21]
	}
	empty, full := apdu.Command{CLA: 0x80}, apdu.Command{CLA: 0x80, Data: []byte{1}}
	first := encrypted(Options{Level: Encrypted}, full)
	if bytes.Equal(first, encrypted(Options{Level: Encrypted}, empty, full)) {
		t.Error("an empty command was not counted")
	}
	if !bytes.Equal(first, encrypted(Options{Level: Encrypted, CountDataOnly: true}, empty, full)) {
		t.Error("an empty command was counted")
	}
}

func TestResetClosesTheChannel(t *testing.T) {
	channel, _ := open(t, keys.TDES, 8, Options{Level: MAC})
	if err := channel.Reset(); err != nil {
		t.Fatal(err)
	}
	if _, err := apdu.Send(channel, apdu.Command{}); !errors.Is(err, ErrClosed) {
		t.Errorf("got %v", err)
	}
}

// No outside vector exists for the AES scheme, so its input is spelled out.
func TestAESDiversificationLayout(t *testing.T) {
	const keyData = "00010203040506070809"
	kmc := keys.Must(keys.AES, bytes.Repeat(testKey, 2))
	for override, constants := range map[[3]byte][3]byte{{}: {4, 6, 5}, {1, 2, 3}: {1, 2, 3}} {
		static := must(Scheme{EMVCPS, override}.Derive(kmc, testkit.Bytes(keyData)))(t)
		for i, key := range []keys.Key{static.ENC, static.MAC, static.DEK} {
			var want []byte
			for counter := 1; counter <= 2; counter++ {
				input := fmt.Sprintf("0000000000000000000000 %02X 00 0100 %02X %s", constants[i], counter, keyData)
				want = append(want, must(keys.CMAC(kmc, testkit.Bytes(input)))(t)...)
			}
			same(t, "the key", valueOf(key), want)
		}
	}
}

func TestUnknownOrUnsuitableDiversificationIsRefused(t *testing.T) {
	for _, d := range []Diversification{"", "emv", KDF3} {
		if _, err := (Scheme{Diversification: d}).Derive(keys.Must(keys.TDES, testKey), make([]byte, 10)); err == nil {
			t.Errorf("%q was accepted for a DES key", d)
		}
	}
	if new(Diversification).UnmarshalText([]byte("emv")) == nil || new(Level).UnmarshalText([]byte("02")) == nil {
		t.Error("an unknown name was read")
	}
}

func FuzzHello(f *testing.F) {
	f.Add(testkit.Bytes("00000000000000000000 0102 0001 010203040506 0102030405060708"), false)
	f.Add(append(testkit.Bytes("00000000000000000000 0103 71"), make([]byte, 35)...), true)
	f.Fuzz(func(t *testing.T, answer []byte, s16 bool) {
		challenge := make([]byte, 8)
		if s16 {
			challenge = make([]byte, 16)
		}
		hello, err := ParseHello(challenge, answer)
		if err != nil {
			return
		}
		if err := hello.Verify(sameKeys(hello.Protocol.Algorithm())); !errors.Is(err, ErrCardCryptogram) {
			t.Errorf("got %v", err)
		}
	})
}
