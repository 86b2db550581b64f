package wdcmc

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
)

// Holder is what differs from card to card. Its days count from the [Epoch].
type Holder struct {
	CAN              CAN
	Created, Expires uint16
	// AutoLoad is the amount of an auto top-up, or zero for none.
	AutoLoad money.Amount
}

// Script personalises a card. How that is done is in no manual that we have, so
// the commands come from the profile.
type Script struct {
	// Identify changes nothing. Its last answer has the CSN at CSNOffset.
	Identify  []Line
	CSNOffset int
	Write     []Line
}

// ReadCSN returns the serial number of a card that may be blank.
func (s Script) ReadCSN(card apdu.Card, product Product) (CSN, error) {
	var answer []byte
	for i, line := range s.Identify {
		var err error
		answer, err = line.send(card, values{Product: product})
		if _, refused := apdu.StatusOf(err); refused {
			err = fmt.Errorf("%w: it refuses command %d of the profile's identify: %w", ErrNotCard, i+1, err)
		}
		if err != nil {
			return CSN{}, err
		}
	}
	if s.CSNOffset < 0 || len(answer) < s.CSNOffset+len(CSN{}) {
		return CSN{}, fmt.Errorf("%w: its %d bytes hold no serial number at offset %d", apdu.ErrMalformed, len(answer), s.CSNOffset)
	}
	return CSN(answer[s.CSNOffset:]), nil
}

// Personalise sends the script with the keys from [Link.CardKeys], and reads
// the purse back.
func (s Script) Personalise(card apdu.Card, product Product, holder Holder, csn CSN, sets map[Set]CardKeys) error {
	for i, line := range s.Write {
		for _, set := range Sets() {
			if line.perSet && sets[set] == nil || !line.perSet && set != SetA {
				continue
			}
			if _, err := line.send(card, values{product, holder, csn, set, sets[set]}); err != nil {
				return fmt.Errorf("command %d of the profile's script: %w", i+1, err)
			}
		}
	}
	data, err := Card{card, product.Layout}.Read()
	if err != nil {
		return fmt.Errorf("read the card back: %w", err)
	}
	return holder.Check(data, csn)
}

// Check compares a newly issued card with what it was given.
func (h Holder) Check(data PurseData, csn CSN) error {
	switch {
	case !data.Enabled:
		return errors.New("the purse is not enabled after the profile's script")
	case data.CAN != h.CAN || data.CSN != csn || data.Expires != h.Expires || data.AutoLoad != h.AutoLoad || data.Balance != 0:
		return errors.New("the card does not read back with the number, expiry, auto top-up and empty purse that it was given")
	}
	return nil
}
