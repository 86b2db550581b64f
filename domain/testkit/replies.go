package testkit

import "samdesk/domain/apdu"

// Replies is a card for fuzzing a host. It answers from Series, in which each
// answer follows its length in one byte, and leaves when that is used up.
type Replies struct {
	// Card gives the ATR, if one is needed.
	apdu.Card
	Series []byte
}

// Transmit implements [apdu.Card].
func (r *Replies) Transmit([]byte) ([]byte, error) {
	if len(r.Series) == 0 {
		return nil, apdu.ErrRemoved
	}
	n := min(int(r.Series[0]), len(r.Series)-1)
	answer := r.Series[1 : 1+n]
	r.Series = r.Series[1+n:]
	return answer, nil
}
