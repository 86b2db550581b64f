package cps

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
	"samdesk/domain/tlv"
)

var (
	hex = testkit.Bytes

	aid, secondAID = hex("F053414D4445534B01"), hex("F053414D4445534B02")

	desKMC    = keys.Must(keys.TDES, []byte(sim.TestKey))
	aesKMC    = keys.Must(keys.AES, []byte(sim.TestKey))
	aes256KMC = keys.Must(keys.AES, []byte(sim.TestKey+sim.TestKey))

	cardKeys = hex("0123456789ABCDEFFEDCBA9876543210 1032547698BADCFEEFCDAB8967452301 0102040810204080FEFDFBF7EFDFBF7F")
	pinBlock = hex("14 1234 ABCDEF0123")
)

func record(id ID, size int) DGI {
	return DGI{ID: id, Data: bytes.Repeat([]byte{byte(id) | 0x40}, size)}
}

func staffApplication() Application {
	return Application{AID: aid, LogData: []byte("999901******0011"), DGIs: []DGI{
		{ID: 0x0101, Data: hex("70 0E 5A08 9999010000000011 5F3401 01")},
		{ID: 0x0102, Data: hex("70 05 9F0702 FF00")},
		{ID: 0x8000, Data: cardKeys, Encryption: KeysOrPIN},
		{ID: 0x8010, Data: pinBlock, Encryption: KeysOrPIN},
		{ID: 0x8101, Data: hex("0102030405060780"), Encryption: Secret},
		{ID: 0x9102, Data: tlv.Encode(0xA5, tlv.Encode(0x50, []byte("STAFF")))},
	}}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		if err != nil {
			tb.Fatal(err)
		}
		return value
	}
}

// rig is a device with a virtual card in it, and a tap on the wire between them.
type rig struct {
	Device
	twin *sim.Card
	wire *tap
	kmc  keys.Secret
	// begunAt is how many commands preceded Begin, or -1.
	begunAt int
}

func newRig(config sim.Config, channel Channel) *rig {
	if config.KMC.IsZero() {
		config.KMC = desKMC
	}
	if channel.Scheme.Diversification == "" {
		channel.Scheme.Diversification = scp.EMVCPS
	}
	r := &rig{twin: sim.New(config, testkit.Random(1)), kmc: config.KMC, begunAt: -1}
	r.wire = &tap{Card: r.twin}
	r.Device = Device{
		Channel: channel, Cipher: config.KMC.Algorithm(), Random: testkit.Random(2), CPLC: hex("1234 6354 0A0B0C0D"),
		Keys: func(hello scp.Hello) (scp.Keys, error) { return r.Channel.Scheme.Derive(r.kmc, hello.KeyData) },
		Begin: func([]byte) error {
			r.begunAt = len(r.wire.sent)
			return nil
		},
	}
	return r
}

func (r *rig) card() apdu.Card { return apdu.FollowUp(r.wire, r.Channel.Dialect()) }

func (r *rig) issue(applications ...Application) (Outcome, error) {
	record, err := Card{Applications: applications}.Indirect(r.Channel.Level)
	if err != nil {
		return Outcome{}, err
	}
	return r.Personalise(r.card(), record)
}

func (r *rig) preparer() Preparer {
	return Preparer{Channel: r.Channel, KMC: r.kmc, CPLC: r.CPLC, Random: testkit.Random(3)}
}

// holds checks that the card has exactly the application's groupings.
func (r *rig) holds(t *testing.T, a Application) {
	t.Helper()
	stored, personalised := r.twin.Stored(a.AID)
	if !personalised || len(stored) != len(a.DGIs) {
		t.Errorf("the card has %d of %d DGIs; personalised: %t", len(stored), len(a.DGIs), personalised)
	}
	for _, dgi := range a.DGIs {
		if !bytes.Equal(stored[uint16(dgi.ID)], dgi.Data) {
			t.Errorf("DGI %s is %X on the card, want %X", dgi.ID, stored[uint16(dgi.ID)], dgi.Data)
		}
	}
}

type tap struct {
	apdu.Card
	sent   [][]byte
	resets int
	// alter may change an answer.
	alter func(command, answer []byte) []byte
}

func (w *tap) Transmit(command []byte) ([]byte, error) {
	w.sent = append(w.sent, command)
	answer, err := w.Card.Transmit(command)
	if w.alter != nil && err == nil {
		answer = w.alter(command, answer)
	}
	return answer, err
}

func (w *tap) Reset() error {
	w.resets++
	return w.Card.Reset()
}

func (w *tap) with(ins byte) (commands []apdu.Command) {
	for _, raw := range w.sent {
		if command, err := apdu.ParseCommand(raw); err == nil && command.INS == ins {
			commands = append(commands, command)
		}
	}
	return commands
}

// stores spells each STORE DATA as its P1, P2 and first two data bytes.
func (w *tap) stores() string {
	var all []string
	for _, c := range w.with(insStoreData) {
		all = append(all, fmt.Sprintf("%02X%02X:%X", c.P1, c.P2, c.Data[:min(2, len(c.Data))]))
	}
	return strings.Join(all, " ")
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

var transportKeys = map[string]keys.Secret{
	"des":    keys.Must(keys.TDES, hex("0123456789ABCDEF FEDCBA9876543210")),
	"pek":    keys.Must(keys.TDES, hex("1C1C1C1C1C1C1C1C 2A2A2A2A2A2A2A2A")),
	"aes":    keys.Must(keys.AES, hex("000102030405060708090A0B0C0D0E0F")),
	"aes256": keys.Must(keys.AES, hex("000102030405060708090A0B0C0D0E0F 101112131415161718191A1B1C1D1E1F")),
}

// idOf makes a transport key's identifier from the issuer 999901 and its name.
func idOf(name string) (id TransportID) {
	copy(id[:], "\xFF\x99\x99\x01"+name)
	return id
}

func byName(name string) (TransportID, keys.Key, error) { return idOf(name), transportKeys[name], nil }

var opener = Opener{Find: func(id TransportID) (keys.Key, error) {
	for name, key := range transportKeys {
		if idOf(name) == id {
			return key, nil
		}
	}
	return nil, errors.New("no such transport key")
}}

func encode(tb testing.TB, file File, cipher keys.Algorithm, records ...Record) (data []byte) {
	tb.Helper()
	file.MIC = "ICC"
	encoder := must(NewEncoder(file, cipher, byName))(tb)
	for _, record := range records {
		data = must(encoder.Append(data, record, testkit.Random(4)))(tb)
	}
	return data
}

func (o Opener) readAll(file io.Reader) (records []Record, err error) {
	for raw, err := range Scan(file, "ICC") {
		if err != nil {
			return nil, err
		}
		sealed, err := raw.Parse()
		if err != nil {
			return nil, err
		}
		sealed.Tree()
		record, err := o.Open(sealed)
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}

func decode(data []byte) ([]Record, error) { return opener.readAll(bytes.NewReader(data)) }
