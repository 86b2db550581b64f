package acos

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/app/till"
	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

// wire keeps every byte between pcscd and the chips.
type wire struct {
	mu    sync.Mutex
	bytes []byte
}

func (w *wire) take() []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	taken := w.bytes
	w.bytes = nil
	return taken
}

type tapped struct {
	apdu.Card
	wire *wire
}

func (c tapped) Transmit(command []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(command)
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	c.wire.bytes = append(append(c.wire.bytes, command...), answer...)
	return answer, err
}

// keysIn counts the halves of generation 1's master keys, and of a card's own,
// that are in the bytes. It derives them as docs/acos.md says.
func keysIn(t *testing.T, seen, serial []byte) (masters, cardKeys int) {
	t.Helper()
	halves := func(key keys.Secret) (n int) {
		for _, half := range [][]byte{key.Bytes()[:8], key.Bytes()[8:]} {
			n += min(1, bytes.Count(seen, half))
		}
		return n
	}
	for i := range keyset.Purposes() {
		master, err1 := acos6.Derive(keys.Must(keys.TDES, testkit.Bytes(rootKey)), fmt.Appendf(nil, "SD-KEY%02d", i+1))
		derived, err2 := acos6.Derive(master, serial)
		if err := errors.Join(err1, err2); err != nil {
			t.Fatal(err)
		}
		masters, cardKeys = masters+halves(master), cardKeys+halves(derived)
	}
	return masters, cardKeys
}

func newPCSCDesk(t *testing.T, daemon *pcsctest.Daemon, w *wire) *desk {
	t.Helper()
	d := &desk{Desk: apptest.NewOn(t, readers.PCSC(), Module(), till.Module()), cardReader: daemon.Readers()[0], samReader: daemon.Readers()[1]}
	inside := map[string]apdu.Card{}
	d.insert = func(reader string, card apdu.Card) {
		for name, other := range inside {
			if (name == reader) != (other == card) {
				daemon.Remove(name)
				delete(inside, name)
			}
		}
		if _, leaves := card.(*twin.Pullable); leaves {
			daemon.Insert(reader, card)
		} else if inside[reader] == nil {
			daemon.Insert(reader, tapped{card, w})
		}
		inside[reader] = card
	}
	return prepare(t, d)
}

func TestTopUpThroughPCSCDKeepsEveryKeyInTheSAM(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	w := &wire{}
	d := newPCSCDesk(t, daemon, w)
	card := d.newCard(d.newSAM(keyset.Issuing), "acos3")
	sighting, err := d.Recognise(t.Context(), d.cardReader)
	if err != nil {
		t.Fatal(err)
	}
	serial := testkit.Bytes(sighting.Facts[0].Value)
	// Issuing writes the card's six keys and its issuer code in clear, which shows that the search finds keys.
	masters, cardKeys := keysIn(t, w.take(), serial)
	want(t, "keys seen in issuing", [2]int{masters, cardKeys}, [2]int{0, 13})

	d.newSAM(keyset.TopUp)
	d.do("acos lock")
	d.Become(app.Agent)
	d.do("purse credit", "amount", "12.50")
	d.do("purse debit", "amount", "2.00")
	d.do("purse revoke")
	masters, cardKeys = keysIn(t, w.take(), serial)
	want(t, "keys seen at the till", [2]int{masters, cardKeys}, [2]int{})
	want(t, "balance", d.balance(), "12.50")

	// The card leaves after CREDIT, which an inquiry and its GET RESPONSE follow.
	counted := &twin.Pullable{Card: card}
	d.insert(d.cardReader, counted)
	d.do("purse credit", "amount", "1.00")
	daemon.Remove(d.cardReader)
	daemon.Insert(d.cardReader, &twin.Pullable{Card: card, At: twin.Pull{Command: counted.Commands() - 2, After: true}})
	if _, err := d.Try("purse credit", d.values("amount", "1.00")); !errors.Is(err, app.ErrInDoubt) {
		t.Fatal(err)
	}
	d.insert(d.cardReader, card)
	want(t, "balance", d.balance(), "14.50")
	wantIn(t, d.Shown(), "did reach the card")
}

func TestRotationThroughPCSCD(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	w := &wire{}
	d := newPCSCDesk(t, daemon, w)
	issuing := d.newSAM(keyset.Issuing)
	cards := []apdu.Card{d.newCard(issuing, "acos3"), d.newCard(issuing, "acos6"), d.newCard(issuing, "ultralight-c")}
	master := d.newSAM(keyset.Master)
	d.do("acos rotate")
	d.do("acos load")
	d.use(master, issuing)
	d.do("acos inject")
	for _, card := range cards {
		d.use(issuing, card)
		d.do("acos rekey")
	}
	d.do("acos files")
	masters, _ := keysIn(t, w.take(), make([]byte, acos6.BlockSize))
	status := d.status()
	want(t, "masters seen, SAMs and cards behind", [3]int{masters, len(status.Behind), status.OldCards}, [3]int{})
}
