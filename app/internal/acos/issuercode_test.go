package acos

import (
	"bytes"
	"errors"
	"testing"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

// codeWatcher is an ACOS3 that counts the issuer codes that it refuses, and
// can leave just before its own is replaced.
type codeWatcher struct {
	twin.Card
	leave, inSecurityFile bool
	refused               int
}

func (w *codeWatcher) Transmit(command []byte) ([]byte, error) {
	if command[1] == 0xA4 {
		w.inSecurityFile = bytes.Contains(command, []byte{0xFF, 0x03})
	}
	if w.leave && w.inSecurityFile && bytes.HasPrefix(command, []byte{0x80, 0xD2, 0x00}) {
		w.leave = false
		return nil, apdu.ErrRemoved
	}
	answer, err := w.Card.Transmit(command)
	if bytes.HasPrefix(command, []byte{0x80, 0x20, 0x07}) && answer[0] != 0x90 {
		w.refused++
	}
	return answer, err
}

func TestACardBetweenIssuerCodesKeepsItsLastTry(t *testing.T) {
	for _, command := range []string{"issue", "acos rekey"} {
		t.Run(command, func(t *testing.T) {
			d := newDesk(t)
			sam, card, in := d.newSAM(keyset.Issuing), &codeWatcher{Card: d.blank("acos3")}, d.nextRow("acos3")
			if command == "acos rekey" {
				card.Card, in = d.newCard(sam, "acos3"), d.values()
				d.do("acos rotate")
				sam = d.newSAM(keyset.Issuing)
			}
			try := func() error {
				d.Restart()
				d.use(sam, card)
				_, err := d.Try(command, in)
				return err
			}
			card.leave = true
			want(t, "in doubt", errors.Is(try(), app.ErrInDoubt), true)

			// Another program leaves it two tries.
			opened, err := acos3.Open(apdu.FollowUp(card.Card, acos6.CardDialect()))
			must(t, err)
			for range keyTries - 2 {
				want(t, "refused", opened.Submit(acos3.IssuerCode, []byte("somebody")) != nil, true)
			}
			for range 2 {
				if err := try(); !errors.Is(err, app.ErrLastTry) {
					t.Fatal(err)
				}
			}
			d.Request.LastTry = true
			must(t, try())
			want(t, "wrong codes sent", card.refused, 1)
			want(t, "cards behind", d.status().OldCards, 0)
			marks, err := app.LoadAll(d.Desk.Desk, oldCodeTable)
			must(t, err)
			want(t, "marks left", len(marks), 0)
		})
	}
}
