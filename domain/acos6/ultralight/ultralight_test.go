package ultralight_test

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

type tap struct {
	apdu.Card
	sent []byte
}

func (w *tap) Transmit(command []byte) ([]byte, error) {
	w.sent = append(w.sent, command...)
	return w.Card.Transmit(command)
}

func scripted(hex string) io.Reader { return bytes.NewReader(testkit.Bytes(hex)) }

func TestKnownExchangeAndKeyPages(t *testing.T) {
	wire := &tap{Card: sim.NewUltralight(scripted("010203040506 51E764602678DF2B"), sim.ACR122)}
	card, err := ultralight.Open(wire, ultralight.ACR122)
	must(t, err)
	must(t, card.Authenticate(ultralight.FactoryKey(), scripted("A8AF3B256C75ED40")),
		card.WriteKey(keys.Must(keys.TDES, testkit.Bytes("000102030405060708090A0B0C0D0E0F"))))
	for _, want := range []string{"D442 AF0A638559FC7737F9F15D7862EBBE967A", "D44001 A22C07060504", "A22D03020100", "A22E0F0E0D0C", "A22F0B0A0908"} {
		if !bytes.Contains(wire.sent, testkit.Bytes(want)) {
			t.Errorf("%s was not sent", want)
		}
	}
	if !bytes.Equal(card.Deviation(), testkit.Bytes("04010203040506 03")) {
		t.Errorf("%X", card.Deviation())
	}
}

// TestBothFramingsWithASAM is scenarios 9.3 and 9.4.
func TestBothFramingsWithASAM(t *testing.T) {
	for want, framing := range map[ultralight.Framing]sim.Framing{ultralight.ACR122: sim.ACR122, ultralight.PCSC: sim.PCSC} {
		sam := acos6.SAM{Card: acos6.Card{Card: apdu.FollowUp(sim.NewSAM(testkit.Random(1)), acos6.SAMDialect())}}
		must(t, sam.Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF}),
			sam.Create(acos6.File{Type: acos6.Internal, ID: 2, RecordSize: 22, Records: 2}),
			sam.AppendRecord(acos6.KeyRecord(1, acos6.KeyBulk, 0, 0, ultralight.FactoryKey().Bytes())),
			sam.AppendRecord(acos6.KeyRecord(2, acos6.KeyInternal, acos6.Unlimited, 0, []byte("a master key, 16"))))
		card, err := ultralight.Open(sim.NewUltralight(testkit.Random(2), framing), ultralight.Detect)
		if err != nil || card.Framing != want {
			t.Fatal(card, err)
		}
		key, err := sam.GenerateKey(2, card.Deviation())
		data := []byte("twenty-one characters")
		must(t, err, card.AuthenticateStatic(sam, 1), card.Write(8, data), card.WriteKey(key), card.Protect(8, true), card.Restart())
		if _, err := card.Read(8, 4); !errors.Is(err, ultralight.ErrRefused) {
			t.Fatal("a protected page was read:", err)
		}
		must(t, card.Restart())
		if err := card.AuthenticateStatic(sam, 1); !errors.Is(err, acos6.ErrNotGenuine) {
			t.Fatal("the factory key still works:", err)
		}
		must(t, card.Restart(), card.AuthenticateWith(sam, 2))
		if back, err := card.Read(8, len(data)); err != nil || !bytes.Equal(back, data) {
			t.Fatalf("%q, %v", back, err)
		}
		must(t, card.Protect(8, false), card.Restart())
		if _, err := card.Read(8, 4); err != nil || !errors.Is(card.Write(8, data), ultralight.ErrRefused) {
			t.Fatal("only writing should be protected:", err)
		}
		must(t, card.Close())
	}
}

type parrot struct {
	apdu.Card
	answer []byte
}

func (p parrot) Transmit([]byte) ([]byte, error) { return p.answer, nil }

func FuzzReaderAnswers(f *testing.F) {
	f.Add(testkit.Bytes("D54300 000102030405060708090A0B0C0D0E0F 9000"))
	f.Add(testkit.Bytes("C003009000 9710 000102030405060708090A0B0C0D0E0F 9000"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		for _, framing := range []ultralight.Framing{ultralight.Detect, ultralight.PCSC} {
			card, err := ultralight.Open(parrot{answer: answer}, framing)
			if err == nil && card.Authenticate(ultralight.FactoryKey(), testkit.Random(1)) == nil {
				t.Fatal("a parrot authenticated")
			}
		}
	})
}
