package wdcmc

import (
	"errors"
	"testing"

	"samdesk/domain/apdu"
)

// wavering answers a different block each time.
type wavering struct {
	apdu.Card
	answers byte
}

func (w *wavering) Transmit([]byte) ([]byte, error) {
	w.answers++
	return []byte{w.answers, 1, 0, 0, 0, 0, 0, 0, 0x90, 0x00}, nil
}

func TestGarbledDiversificationDataIsNotRelayed(t *testing.T) {
	if block, err := (&SAM{Card: &wavering{}}).GetDiversification(KeyRef{}); !errors.Is(err, apdu.ErrMalformed) {
		t.Errorf("got %X, %v", block, err)
	}
}
