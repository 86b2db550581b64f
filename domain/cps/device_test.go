package cps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/twin"
)

type variant struct {
	name   string
	config sim.Config
	levels []scp.Level
}

var variants = []variant{
	{"SCP02", sim.Config{}, scp.Levels()[:3]},
	{"S8 AES-128", sim.Config{KMC: aesKMC}, scp.Levels()},
	{"S8 AES-256", sim.Config{KMC: aes256KMC}, scp.Levels()},
	{"S16 AES-128", sim.Config{KMC: aesKMC, S16: true}, scp.Levels()},
	{"S16 AES-256", sim.Config{KMC: aes256KMC, S16: true}, scp.Levels()},
}

func everyChannel(t *testing.T, test func(*testing.T, sim.Config, Channel)) {
	t.Helper()
	for _, v := range variants {
		for _, level := range v.levels {
			t.Run(v.name+" level "+level.String(), func(t *testing.T) { test(t, v.config, Channel{Level: level, S16: v.config.S16}) })
		}
	}
}

func TestEveryProtocolAndLevel(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		r := newRig(config, channel)
		if outcome := must(r.issue(staffApplication()))(t); outcome.Compared != 3 || !outcome.Results[0].Done {
			t.Errorf("the outcome is %+v", outcome)
		}
		r.holds(t, staffApplication())
		all := slices.Concat(r.wire.sent...)
		if bytes.Contains(all, cardKeys[:8]) || bytes.Contains(all, pinBlock) {
			t.Error("a secret crossed the wire in clear")
		}
		if encrypted := channel.Level&0x02 != 0; bytes.Contains(all, hex("9999010000000011")) == encrypted {
			t.Errorf("the card number's visibility is wrong at level %s", channel.Level)
		}
		for _, c := range r.wire.with(insStoreData) {
			if (c.CLA == 0x80) != (channel.Level == scp.Plain) || (c.P1&p1Response != 0) != channel.Level.HasRMAC() || (c.Ne > 0) != channel.Level.HasRMAC() {
				t.Errorf("STORE DATA has class %02X, P1 %02X and Ne %d", c.CLA, c.P1, c.Ne)
			}
		}
	})
}

func TestCommandFlow(t *testing.T) {
	r := newRig(sim.Config{}, Channel{Level: scp.MAC, KeyVersion: 1})
	must(r.issue(staffApplication()))(t)
	for i, want := range []string{"00A4040009 F053414D4445534B01 00", "00B2010C00", "8050010008", "8482010010", "84E20000"} {
		if !bytes.HasPrefix(r.wire.sent[i], hex(want)) {
			t.Errorf("command %d is %X, want %s", i+1, r.wire.sent[i], want)
		}
	}
	if got, want := r.wire.stores(), "0000:0101 0001:0102 6002:8000 6003:8010 6004:8101 8005:9102"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if r.begunAt != 4 {
		t.Errorf("the intent was recorded after %d commands", r.begunAt)
	}
}

func TestEveryDiversification(t *testing.T) {
	for _, kmc := range []keys.Secret{desKMC, aesKMC, aes256KMC} {
		for _, onCard := range scp.Diversifications() {
			for _, tried := range scp.Diversifications() {
				if !onCard.Suits(kmc.Algorithm()) || !tried.Suits(kmc.Algorithm()) {
					continue
				}
				r := newRig(sim.Config{KMC: kmc, Diversification: string(onCard)}, Channel{Scheme: scp.Scheme{Diversification: tried}})
				if _, err := r.issue(staffApplication()); (err == nil) != (onCard == tried) {
					t.Errorf("%s, %s on the card, %s tried: %v", kmc, onCard, tried, err)
				}
			}
		}
	}
}

func TestWrongKeysStopAtTheCardCryptogram(t *testing.T) {
	r := newRig(sim.Config{}, Channel{Level: scp.MAC})
	r.kmc = transportKeys["des"]
	_, err := r.issue(staffApplication())
	var auth *AuthError
	if !errors.As(err, &auth) || !errors.Is(err, scp.ErrCardCryptogram) {
		t.Fatalf("got %v", err)
	}
	if last := r.wire.sent[len(r.wire.sent)-1]; last[1] != insInitializeUpdate || r.begunAt >= 0 || r.twin.FailedOpenings() != 1 {
		t.Errorf("the last command was %X, after %d openings", last, r.twin.FailedOpenings())
	}
	if err := auth.Hello.Verify(must(r.Channel.Scheme.Derive(desKMC, auth.Hello.KeyData))(t)); err != nil {
		t.Errorf("the right key does not fit the answer offline: %v", err)
	}
}

func TestUnsuitableCardsAreLeftAlone(t *testing.T) {
	second := staffApplication()
	second.AID = secondAID
	recordless := Application{AID: aid, DGIs: staffApplication().DGIs[5:]}
	for name, c := range map[string]struct {
		config        sim.Config
		before, tried []Application
		want          error
	}{
		"second application missing": {sim.Config{AIDs: [][]byte{aid}}, nil, []Application{staffApplication(), second}, ErrWrongType},
		"another key version":        {sim.Config{KeyVersion: 2}, nil, []Application{staffApplication()}, ErrWrongType},
		"S16":                        {sim.Config{KMC: aesKMC, S16: true}, nil, []Application{staffApplication()}, ErrWrongType},
		"personalised":               {sim.Config{Reopens: true}, []Application{staffApplication()}, []Application{staffApplication()}, ErrPersonalised},
		"second personalised":        {sim.Config{}, []Application{second}, []Application{staffApplication(), second}, ErrPersonalised},
		"no records":                 {sim.Config{Reopens: true}, []Application{recordless}, []Application{recordless}, ErrPersonalised},
		"other records":              {sim.Config{}, []Application{recordless}, []Application{staffApplication()}, ErrPersonalised},
	} {
		r := newRig(c.config, Channel{Level: scp.MAC, KeyVersion: 1})
		if c.before != nil {
			must(r.issue(c.before...))(t)
			r.begunAt, r.wire.sent = -1, nil
		}
		if _, err := r.issue(c.tried...); !errors.Is(err, c.want) || r.begunAt >= 0 || r.wire.stores() != "" {
			t.Errorf("%s: got %v after %q", name, err, r.wire.stores())
		}
	}
}

func TestNothingIsWrittenUnlessTheIntentIsRecorded(t *testing.T) {
	r, full := newRig(sim.Config{}, Channel{}), errors.New("the disk is full")
	r.Begin = func([]byte) error { return full }
	if _, err := r.issue(staffApplication()); !errors.Is(err, full) || r.wire.stores() != "" {
		t.Errorf("got %v after %q", err, r.wire.stores())
	}
}

func TestLongGroupingsAreSplitAtEachBoundary(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		room := map[scp.Level][2]int{0x00: {255, 255}, 0x01: {247, 239}, 0x03: {239, 223}}[channel.Level&0x0F][asByte(config.S16)]
		// Each case is the size with the identifier and length. 257 and 260 lie either
		// side of the change to a three-byte length.
		for _, size := range []int{room - 1, room, room + 1, 257, 260, 2*room - 1, 2 * room, 2*room + 1, 3 * room} {
			length := size - 3
			if size > 257 {
				length = size - 5
			}
			r, a := newRig(config, channel), Application{AID: aid, DGIs: []DGI{record(0x0101, length)}}
			must(r.issue(a))(t)
			r.holds(t, a)
			sent := r.wire.with(insStoreData)
			if len(sent) != (size+room-1)/room {
				t.Errorf("%d bytes took %d commands", size, len(sent))
			}
			for i, c := range sent {
				if len(c.Data) > 255 || int(c.P2) != i || (c.P1&p1Last != 0) != (i == len(sent)-1) {
					t.Errorf("%d bytes: command %d has P1 %02X, P2 %02X and %d bytes", size, i, c.P1, c.P2, len(c.Data))
				}
			}
		}
	})
}

func TestExtendedLengthsFollowTheATR(t *testing.T) {
	a := Application{AID: aid, DGIs: []DGI{record(0x0101, 242), record(0x0102, 900), {ID: 0x8103, Data: make([]byte, 300), Encryption: Secret}}}
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		config.Extended = true
		for _, channel.ShortCommands = range []bool{false, true} {
			r := newRig(config, channel)
			must(r.issue(a))(t)
			r.holds(t, a)
			if n := len(r.wire.with(insStoreData)); (n == len(a.DGIs)) == channel.ShortCommands {
				t.Errorf("short commands %t: %d were sent", channel.ShortCommands, n)
			}
		}
	})
	for atr, want := range map[string]bool{
		"3B 05 80 73 0000 40": true, "3B 88 80 01 00 73 C021C0 009000 00": true, "3B D7 18 FF 81 31 FE 45 80 31C0 73 BE2140 00": true,
		"3B 05 80 73 0000 80": false, "3B 04 80 72 0040": false, "3B 04 80 73 0000": false, "3B 05 4A 73 0000 40": false, "3B FF": false, "": false,
	} {
		if offersExtendedLength(hex(atr)) != want {
			t.Errorf("ATR %s: want %t", atr, want)
		}
	}
}

func TestCardQuirksNeedTheirSettings(t *testing.T) {
	for name, c := range map[string]struct {
		config  sim.Config
		channel Channel
	}{
		"DGI format":   {sim.Config{NeedsDGIFormat: true}, Channel{DeclareDGIFormat: true}},
		"GET RESPONSE": {sim.Config{T0: true, GetResponseClass: 0x80}, Channel{GetResponse: ProprietaryClass, Level: scp.Encrypted}},
	} {
		if _, err := newRig(c.config, Channel{}).issue(staffApplication()); err == nil {
			t.Errorf("%s: the card worked without the setting", name)
		}
		r := newRig(c.config, c.channel)
		must(r.issue(staffApplication()))(t)
		r.holds(t, staffApplication())
	}
}

func TestAlteredAnswersAreNoticed(t *testing.T) {
	for ins, want := range map[byte]error{insStoreData: scp.ErrResponseMAC, insReadRecord: ErrReadBack} {
		r := newRig(sim.Config{KMC: aesKMC}, Channel{Level: scp.EncryptedRMAC})
		r.wire.alter = func(command, answer []byte) []byte {
			if command[1] == ins && len(answer) > 2 {
				answer[len(answer)-3] ^= 1
			}
			return answer
		}
		outcome, err := r.issue(staffApplication())
		if !errors.Is(err, want) || outcome.Results[0].Done || (ins == insStoreData && len(r.wire.with(ins)) != 1) {
			t.Errorf("INS %02X: got %v after %s", ins, err, r.wire.stores())
		}
	}
}

func TestACardPulledAtAnyCommandIsWrittenOnlyAfterBegin(t *testing.T) {
	whole := newRig(sim.Config{}, Channel{Level: scp.Encrypted})
	must(whole.issue(staffApplication()))(t)
	for _, pull := range twin.EveryPull(len(whole.wire.sent)) {
		r := newRig(sim.Config{}, Channel{Level: scp.Encrypted})
		r.wire.Card = &twin.Pullable{Card: r.twin, At: pull}
		_, err := r.issue(staffApplication())
		stored, personalised := r.twin.Stored(aid)
		if !errors.Is(err, apdu.ErrRemoved) || (len(stored) > 0 && r.begunAt < 0) {
			t.Errorf("%s: got %v with %d DGIs stored", pull, err, len(stored))
		}
		r.wire.Card = r.twin
		if _, err := r.issue(staffApplication()); errors.Is(err, ErrPersonalised) != personalised || (err != nil && !personalised) {
			t.Errorf("%s: writing again gives %v", pull, err)
		}
		r.holds(t, staffApplication())
	}
}

func FuzzCardAnswers(f *testing.F) {
	for n := range uint8(14) {
		f.Add(n, hex("9000"))
		f.Add(n, hex("6100"))
		f.Add(n, []byte{})
	}
	f.Fuzz(func(t *testing.T, n uint8, garbage []byte) {
		r := newRig(sim.Config{KMC: aesKMC}, Channel{Level: scp.EncryptedReply})
		r.wire.alter = func(_, answer []byte) []byte {
			if len(r.wire.sent) > int(n) {
				return bytes.Clone(garbage)
			}
			return answer
		}
		if _, err := r.issue(staffApplication()); err == nil {
			r.holds(t, staffApplication())
		}
	})
}

func TestPadding(t *testing.T) {
	for _, c := range []struct {
		encryption  Encryption
		size, block int
		tail        string
	}{
		{KeysOrPIN, 8, 8, ""}, {KeysOrPIN, 8, 16, "7777777777777777"}, {KeysOrPIN, 48, 16, ""}, {KeysOrPIN, 24, 16, "7777777777777777"},
		{Secret, 7, 8, "80"}, {Secret, 8, 8, "8000000000000000"}, {Secret, 5, 16, "8000000000000000000000"}, {Clear, 5, 16, ""},
	} {
		padded := must(DGI{Data: make([]byte, c.size), Encryption: c.encryption}.Pad(c.block, bytes.NewReader(bytes.Repeat([]byte{0x77}, 8))))(t)
		if tail := fmt.Sprintf("%X", padded.Data[c.size:]); tail != c.tail {
			t.Errorf("%v: the padding is %q", c, tail)
		}
	}
	if text := fmt.Sprintf("%x %v", DGI{ID: 0x8010, Data: pinBlock}, []DGI{{ID: 0x8010, Data: pinBlock}}); text != "DGI 8010 (8 bytes) [DGI 8010 (8 bytes)]" {
		t.Errorf("a grouping prints as %s", text)
	}
}
