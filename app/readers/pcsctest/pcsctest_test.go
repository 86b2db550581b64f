package pcsctest_test

import (
	"testing"
	"time"

	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/apdu"
)

type agreeable struct{}

func (agreeable) ATR() []byte                     { return []byte{0x3B, 0x00} }
func (agreeable) Reset() error                    { return nil }
func (agreeable) Transmit([]byte) ([]byte, error) { return []byte{0x90, 0x00}, nil }

// The card leaves while it is held, so that the closing reset finds it gone
// before pcscd's polling does. Insert fails the test if the next is not seen.
func TestACardThatFollowsAPulledOneAtOnceIsSeen(t *testing.T) {
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	hub, name := readers.PCSC(), d.Readers()[0]
	for range 3 {
		d.Insert(name, agreeable{})
		done := make(chan struct{})
		err := hub.Hold(t.Context(), name, func(card apdu.Card) error {
			_, err := card.Transmit([]byte{0, 0xA4, 0, 0})
			go func() { defer close(done); d.Remove(name) }()
			time.Sleep(20 * time.Millisecond)
			return err
		})
		<-done
		if err != nil {
			t.Fatal(err)
		}
	}
}
