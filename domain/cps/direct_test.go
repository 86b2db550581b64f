package cps

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/twin"
)

var knownKeyData = hex("FFFFFF999901 01020304")

func demandingCard() Card {
	first, second := staffApplication(), staffApplication()
	first.DGIs = append(first.DGIs, record(0x0201, 600), record(0x0909, 3))
	first.Instructions = Instructions{MayReject: []ID{0x0909}, Groups: [][]ID{{0x0102, 0x8000}}}
	second.AID = secondAID
	second.Instructions = Instructions{UpdateCPLC: true, Levels: []LevelSet{{scp.Encrypted, []ID{0x8000}}, {Level: scp.MAC}}}
	return Card{Applications: []Application{first, second}, KeyData: knownKeyData}
}

// throughFile writes a record to a file and reads it again.
func throughFile(t *testing.T, record Record, cipher keys.Algorithm) Record {
	t.Helper()
	return must(decode(encode(t, File{TransportKeys: []TransportKey{{Name: "des"}}}, cipher, record)))(t)[0]
}

func TestDirectAndIndirectLeaveIdenticalCards(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		config.KeyData, config.Unknown = knownKeyData, []uint16{0x0909}
		for _, channel.SecurityDomain = range [][]byte{nil, []byte(sim.SecurityDomain)} {
			indirect, direct := newRig(config, channel), newRig(config, channel)
			must(indirect.issue(demandingCard().Applications...))(t)

			record := throughFile(t, must(direct.preparer().Direct(demandingCard()))(t), direct.Cipher)
			direct.Keys = nil
			if outcome := must(direct.Personalise(direct.card(), record))(t); outcome.Compared != 4 || record.NeedsKMC() {
				t.Errorf("%d records were read back", outcome.Compared)
			}
			if a, b := must(indirect.twin.MarshalBinary())(t), must(direct.twin.MarshalBinary())(t); !bytes.Equal(a, b) {
				t.Errorf("the cards differ:\n%s\n%s", a, b)
			}
		}
	})
}

func TestDirectLoadsItsOwnKeysOnAnUnknownCard(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		config.Unknown, channel.KeyVersion = []uint16{0x0909}, 1
		indirect, direct, card := newRig(config, channel), newRig(config, channel), demandingCard()
		card.KeyData = nil
		must(indirect.issue(card.Applications...))(t)
		must(direct.Personalise(direct.card(), throughFile(t, must(direct.preparer().Direct(card))(t), direct.Cipher)))(t)
		for _, a := range card.Applications {
			want, _ := indirect.twin.Stored(a.AID)
			if got, personalised := direct.twin.Stored(a.AID); !personalised || !maps.EqualFunc(got, want, bytes.Equal) {
				t.Errorf("application %X differs", a.AID)
			}
		}
	})
	_, err := newRig(sim.Config{}, Channel{}).preparer().Direct(Card{Applications: []Application{staffApplication()}})
	wantError(t, err, "the version of the key set to replace")
}

func TestDirectStopsBeforeAnAuthenticationThatWouldFail(t *testing.T) {
	for name, c := range map[string]struct {
		config   sim.Config
		counter  uint32
		openings int
	}{
		"another chip":     {sim.Config{}, 0, 0},
		"another counter":  {sim.Config{KeyData: knownKeyData}, 1, 1},
		"random challenge": {sim.Config{KeyData: knownKeyData, RandomChallenge: true}, 0, 1},
	} {
		r, card := newRig(c.config, Channel{Level: scp.MAC}), demandingCard()
		card.Counter = c.counter
		_, err := r.Personalise(r.card(), must(r.preparer().Direct(card))(t))
		if !errors.Is(err, ErrOtherCard) || r.begunAt >= 0 || r.wire.with(insExternalAuthenticate) != nil || r.twin.FailedOpenings() != c.openings {
			t.Errorf("%s: got %v after %d openings", name, err, r.twin.FailedOpenings())
		}
	}
}

func readCommands(text string) (commands []Precomputed, err error) {
	for data := hex(text); len(data) > 0 && err == nil; {
		var command Precomputed
		command, data, err = readCommand(data)
		commands = append(commands, command)
	}
	return commands, err
}

func TestPrecomputedTags(t *testing.T) {
	relay := func(text string) (*rig, Outcome, error) {
		r := newRig(sim.Config{KeyData: knownKeyData}, Channel{})
		step := Step{Commands: must(readCommands(text))(t)}
		outcome, err := r.Personalise(r.card(), Record{Tasks: []Task{{AID: aid, LogData: []byte{0xAA}, Steps: []Step{step}}}})
		return r, outcome, err
	}
	r, outcome, err := relay("8600  8605 80CA00CF00  C105 80CA00CF00  C90101 C704 80CA0101  C100")
	want := slices.Concat(hex("AA C10E CF0A"), knownKeyData, hex("9000  C704 80CA0101 C102 6A88"))
	if err != nil || r.wire.resets != 2 || !bytes.Equal(outcome.Results[0].LogData, want) {
		t.Errorf("got %v, %d resets and %X", err, r.wire.resets, outcome.Results[0].LogData)
	}
	if r, _, err = relay("8604 80CA0101  8605 80CA00CF00"); !errors.Is(err, apdu.DataNotFound) || len(r.wire.with(insGetData)) != 1 {
		t.Errorf("without the bypass flag: %v", err)
	}
	var auth *AuthError
	if r, _, err = relay("C90101 8604 84820000  8604 84820000"); !errors.As(err, &auth) || len(r.wire.with(insExternalAuthenticate)) != 1 {
		t.Errorf("a failed authentication was bypassed: %v", err)
	}
}

type shortReader struct{ apdu.Card }

var errTooLong = errors.New("the reader cannot send this much")

func (s shortReader) Transmit(command []byte) ([]byte, error) {
	if len(command) > 200 {
		return nil, errTooLong
	}
	return s.Card.Transmit(command)
}

func TestAReadersLengthLimitIsReported(t *testing.T) {
	r := newRig(sim.Config{KeyData: knownKeyData}, Channel{})
	if _, err := r.Personalise(shortReader{r.card()}, must(r.preparer().Direct(demandingCard()))(t)); !errors.Is(err, errTooLong) {
		t.Errorf("got %v", err)
	}
}

func TestPrecomputedSyntaxErrors(t *testing.T) {
	body := func(n int) string { return string(bytes.Repeat([]byte("00"), n)) }
	must(readCommands("8604" + body(4) + "86820105" + body(261)))(t)
	for text, want := range map[string]string{
		"8603" + body(3): "not 3", "86820106" + body(262): "not 262", "C90100 8600": "one byte 01", "C9020101 8600": "one byte 01",
		"C90101": "not followed", "C90101 C90101 8600": "not followed", "8700": "tag 87", "8605 00": "announces 5",
	} {
		_, err := readCommands(text)
		wantError(t, err, want)
	}
}

func TestKeyChange(t *testing.T) {
	newKMC := map[keys.Algorithm]keys.Secret{keys.TDES: transportKeys["des"], keys.AES: transportKeys["aes256"]}
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		config.Diversification, config.KeyVersion, channel.Scheme.Diversification = "none", 0xFF, scp.None
		for _, change := range []KeyChange{{AID: aid, KMCID: hex("FFFFFF123456")}, {AID: []byte(sim.SecurityDomain), PutKey: true, Version: 0x20}} {
			r := newRig(config, channel)
			change.KMC, change.Scheme.Diversification = newKMC[r.Cipher], scp.EMVCPS
			changed := must(r.ChangeKeys(r.card(), change))(t)
			if changed.Already || changed.Version != max(change.Version, 1) || !bytes.HasPrefix(changed.KeyData, change.KMCID) || len(r.wire.with(insExternalAuthenticate)) != 2 {
				t.Errorf("got %+v", changed)
			}
			if _, err := r.issue(staffApplication()); !errors.Is(err, scp.ErrCardCryptogram) {
				t.Errorf("the factory keys give %v", err)
			}
			r.kmc, r.Channel.Scheme = newKMC[r.Cipher], change.Scheme
			must(r.issue(staffApplication()))(t)
		}
	})
}

func TestKeyGroupings(t *testing.T) {
	key := keys.Must(keys.TDES, []byte(sim.TestKey))
	step := must(newKeySet(scp.Keys{ENC: key, MAC: key, DEK: key}, 0xFF, 0).step(knownKeyData, scp.MAC))(t)
	if !keys.HasOddParity(step.DGIs[0].Data) || len(step.DGIs[0].Data) != 48 || !bytes.Equal(step.DGIs[1].Data, hex("00 01 80 8BAF47 8BAF47 8BAF47")) {
		t.Errorf("7F01 is %X", step.DGIs[1].Data)
	}
}

func TestAKeyChangeCanBePulledAtAnyCommand(t *testing.T) {
	for _, change := range []KeyChange{{KMCID: hex("FFFFFF123456"), Version: 2}, {PutKey: true}} {
		change.AID, change.KMC, change.Scheme.Diversification = aid, transportKeys["des"], scp.VISA2
		for _, pull := range twin.EveryPull(6) {
			r := newRig(sim.Config{}, Channel{Level: scp.Encrypted, KeyVersion: 1})
			if _, err := r.ChangeKeys(&twin.Pullable{Card: r.twin, At: pull}, change); !errors.Is(err, apdu.ErrRemoved) {
				t.Errorf("%s: %v", pull, err)
			}
			sent := pull.Command > 4 || (pull.Command == 4 && pull.After)
			if changed := must(r.ChangeKeys(r.twin, change))(t); changed.Already != sent || r.twin.FailedOpenings() != 0 {
				t.Errorf("%s: the second run gives %+v", pull, changed)
			}
		}
	}
}
