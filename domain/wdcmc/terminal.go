package wdcmc

import (
	"bytes"
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/pin"
)

// Terminal is a Credit, Debit, Combo or Product SAM with its PIN 1.
type Terminal struct {
	sam  *SAM
	pin  pin.PIN
	info Info
	// set is the key set that last worked.
	set Set
	// verified is false whenever the SAM may have dropped to IDLE.
	verified bool
}

// ErrSAMOutOfUse means that a SAM is not in USAGE.
var ErrSAMOutOfUse = errors.New("the SAM is blocked or unfinished: it has used up its transactions, was retired, or was never completed")

// OpenTerminal checks a SAM's type and state, and presents its PIN once. It
// tries the preferred key set first, and the other if the SAM has locked that.
func OpenTerminal(sam *SAM, pin1 pin.PIN, preferred Set) (*Terminal, error) {
	info, err := sam.GetCardInfo()
	if errors.Is(err, apdu.WrongState) {
		return nil, ErrSAMOutOfUse
	}
	if err != nil {
		return nil, fmt.Errorf("the SAM: %w", err)
	}
	if !info.Type.Trades() {
		return nil, fmt.Errorf("a %s carries out no transactions", info.Type)
	}
	if err := sam.VerifyPIN(PIN1, pin1); err != nil {
		return nil, err
	}
	return &Terminal{sam: sam, pin: pin1, info: info, set: preferred, verified: true}, nil
}

// Info is what the SAM said when it was opened, less the transactions since.
func (t *Terminal) Info() Info { return t.info }

// checked notes a refusal by the SAM, after which it wants its PIN again.
func (t *Terminal) checked(err error) error {
	t.verified = err == nil
	return err
}

// counted is checked for a command that spends one of the SAM's transactions.
func (t *Terminal) counted(err error) error {
	if left := t.info.Counter; err == nil && left != nil && *left > 0 {
		t.info.Counter = new(*left - 1)
	}
	return t.checked(err)
}

func (t *Terminal) exhausted() bool { return t.info.Counter != nil && *t.info.Counter == 0 }

func (t *Terminal) need(purpose Purpose) error {
	switch {
	case !t.info.Type.Serves(purpose):
		return fmt.Errorf("a %s has no %s key", t.info.Type, purpose.Title())
	case t.exhausted():
		return ErrSAMOutOfUse
	}
	return nil
}

// challenges has the SAM keep a challenge, and returns it with the card's.
func (t *Terminal) challenges(card Card) (fromSAM, fromCard []byte, err error) {
	if !t.verified {
		if err := t.checked(t.sam.VerifyPIN(PIN1, t.pin)); err != nil {
			return nil, nil, err
		}
	}
	if fromSAM, err = t.sam.GetChallenge(); t.checked(err) != nil {
		return nil, nil, err
	}
	fromCard, err = getChallenge(card.Card)
	return fromSAM, fromCard, err
}

// secureRead reads the purse under a key that the SAM and the card both have.
// No command tells which set a SAM has locked, but asking for a locked key
// costs no try.
func (t *Terminal) secureRead(card Card, purpose Purpose) (PurseData, error) {
	unavailable := func(err error) bool { return errors.Is(err, apdu.WrongState) || errors.Is(err, apdu.DataNotFound) }
	data, first := t.readUnder(card, card.Layout.pair(purpose, t.set))
	if !unavailable(first) {
		return data, first
	}
	data, second := t.readUnder(card, card.Layout.pair(purpose, t.set.Other()))
	switch {
	case second == nil:
		t.set = t.set.Other()
	case !unavailable(second):
	case errors.Is(first, apdu.DataNotFound) || errors.Is(second, apdu.DataNotFound):
		second = errors.New("the card lacks the key set that the SAM uses: rotate the SAM if it is behind")
	default:
		second = apdu.WrongState.Explain("the SAM's " + purpose.Title() + " key is locked in both sets: have its keys unblocked")
	}
	return data, second
}

func (t *Terminal) readUnder(card Card, key KeyPair) (PurseData, error) {
	fromSAM, fromCard, err := t.challenges(card)
	if err != nil {
		return PurseData{}, err
	}
	raw, err := card.readPurse(append(key.Card.bytes(), fromSAM...), 256)
	if err != nil {
		return PurseData{}, err
	}
	data, err := parsePurseData(raw)
	if err != nil {
		return PurseData{}, err
	}
	return data, t.checked(t.sam.VerifyReadPurse(key, fromCard, raw))
}

// UpdateProduct writes data into a card's product file, all or nothing, and
// reads it back. It calls begin just before the write, and goes on only if that
// returns nil. Writing the same data again is harmless.
func (t *Terminal) UpdateProduct(card Card, offset int, data []byte, begin func(PurseData) error) error {
	if len(data) == 0 || len(data) > MaxUpdate || offset < 0 || offset+len(data) > card.Layout.ProductSize {
		return fmt.Errorf("%d bytes at offset %d do not fit one update of a product file of %d", len(data), offset, card.Layout.ProductSize)
	}
	if err := t.need(ProductUpdate); err != nil {
		return err
	}
	switch plain, err := card.Read(); {
	case err != nil:
		return err
	case !plain.Enabled:
		return errors.New(notIssued)
	}
	purse, err := t.secureRead(card, ProductUpdate)
	if err != nil {
		return err
	}
	command, err := t.sam.ComputeAtomicUpdate(card.Layout.ProductFile, byte(offset), data)
	if t.counted(err) != nil {
		return err
	}
	if err := begin(purse); err != nil {
		return err
	}
	mac, err := send(card.Card, command, macSize)
	if err != nil {
		return err
	}
	if err := t.checked(t.sam.VerifyAtomicUpdate(mac)); err != nil {
		return err
	}
	content, err := card.ReadProduct()
	if err == nil && !bytes.HasPrefix(content[offset:], data) {
		err = errors.New("the product file does not read back as written")
	}
	return err
}
