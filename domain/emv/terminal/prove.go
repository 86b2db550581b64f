package terminal

import (
	"errors"
	"fmt"
	"io"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
	"samdesk/domain/tlv"
)

// Proof says what an application is expected to be.
type Proof struct {
	AID []byte
	// PAN, if set, must be the card's number.
	PAN string
	// Authorities are the terminal's CA keys. SkipAuthentication leaves out SDA
	// and DDA, which otherwise follow the card's AIP.
	Authorities        []pki.Authority
	SkipAuthentication bool
	// PIN, if set, is the one that was just personalised. It is presented once.
	PIN pin.PIN
	// Master, if set, is the issuer's key for application cryptograms.
	Master keys.Key
	Option emv.Option

	Now    time.Time
	Random io.Reader
}

// Finding is one thing that a proof has shown.
type Finding struct{ Check, Result string }

// transaction is what the terminal has learnt so far.
type transaction struct {
	Proof
	card     apdu.Card
	terminal values
	data     values // from the card
	static   []byte
	// issuerKey and cardKey are set by offline data authentication.
	issuerKey, cardKey pki.PublicKey
}

// Prove runs a transaction of no amount (Book 3 10). It returns what was shown
// up to the first fault. The card's transaction counter rises by one.
func Prove(card apdu.Card, proof Proof) ([]Finding, error) {
	terminal, err := terminalValues(proof.Now, proof.Random)
	if err != nil {
		return nil, err
	}
	t := &transaction{Proof: proof, card: card, terminal: terminal, data: values{}}
	var findings []Finding
	for _, step := range []struct {
		check string
		run   func() (string, error)
	}{
		{"Selection", t.initiate},
		{"Records", t.readApplicationData},
		{"Offline authentication", t.authenticate},
		{"PIN", t.verifyPIN},
		{"Cryptogram", t.goOnline},
	} {
		result, err := step.run()
		if err != nil {
			return findings, fmt.Errorf("%s: %w", step.check, err)
		}
		findings = append(findings, Finding{step.check, result})
	}
	return findings, nil
}

// initiate selects the application and starts a transaction (Book 3 10.1).
func (t *transaction) initiate() (string, error) {
	fci, err := selectApplication(t.card, t.AID)
	if err != nil {
		return "", fmt.Errorf("SELECT: %w", err)
	}
	options, err := getProcessingOptions(t.card, fci, t.terminal)
	if err == nil {
		err = t.learn(options)
	}
	if err != nil {
		return "", fmt.Errorf("GET PROCESSING OPTIONS: %w", err)
	}
	if err := t.need(emv.TagAIP, emv.TagAFL); err != nil {
		return "", err
	}
	return fmt.Sprintf("%X answers with AIP %X", t.AID, t.data[emv.TagAIP]), nil
}

// readApplicationData reads the records that the AFL names (Book 3 10.2).
func (t *transaction) readApplicationData() (string, error) {
	locations, err := emv.ParseAFL(t.data[emv.TagAFL])
	if err != nil {
		return "", err
	}
	for _, location := range locations {
		if err := t.read(location); err != nil {
			return "", fmt.Errorf("%s: %w", location, err)
		}
	}
	if err := t.need(emv.TagPAN, emv.TagExpiry, emv.TagCDOL1, emv.TagCDOL2); err != nil {
		return "", err
	}
	if t.PAN != "" && t.pan() != t.PAN {
		return "", errors.New("the card has another card number than its row")
	}
	expiry, err := emv.ParseDate(t.data[emv.TagExpiry])
	if err != nil {
		return "", err
	}
	if expiry.Format(time.DateOnly) < t.Now.Format(time.DateOnly) {
		return "", fmt.Errorf("the card expired on %s", expiry.Format(time.DateOnly))
	}
	return fmt.Sprintf("%d read, with all that a terminal needs", len(locations)), nil
}

func (t *transaction) read(location emv.Location) error {
	record, err := readRecord(t.card, location)
	if err != nil {
		return err
	}
	if location.Proprietary() && !location.Signed {
		return nil
	}
	part, err := location.StaticPart(record)
	if err != nil {
		return err
	}
	if location.Signed {
		t.static = append(t.static, part...)
	}
	list, err := tlv.Parse(record)
	if err != nil {
		return fmt.Errorf("%w: %w", apdu.ErrMalformed, err)
	}
	return t.learn(list[0].Children)
}

// learn keeps the card's data elements. One that comes twice ends a real
// transaction (Book 3 10.2).
func (t *transaction) learn(list tlv.List) error {
	for _, object := range list {
		if object.Tag.Constructed() {
			continue
		}
		if _, twice := t.data[object.Tag]; twice {
			return fmt.Errorf("the card gives tag %s twice", emv.Lookup(object.Tag))
		}
		t.data[object.Tag] = object.Value
	}
	return nil
}

// need checks that the card gave these elements, each in its format.
func (t *transaction) need(tags ...tlv.Tag) error {
	for _, tag := range tags {
		value, ok := t.data[tag]
		if !ok {
			return fmt.Errorf("the card lacks tag %s", emv.Lookup(tag))
		}
		if err := emv.Lookup(tag).Check(value); err != nil {
			return fmt.Errorf("the card's %w", err)
		}
	}
	return nil
}

func (t *transaction) pan() string { return emv.Digits(t.data[emv.TagPAN]) }

func (t *transaction) supports(function byte) bool { return t.data[emv.TagAIP][0]&function != 0 }

// fill answers one of the card's data object lists.
func (t *transaction) fill(tag tlv.Tag) ([]byte, error) {
	list, err := emv.ParseDOL(t.data[tag])
	if err != nil {
		return nil, fmt.Errorf("tag %s: %w", emv.Lookup(tag), err)
	}
	return list.Fill(t.terminal), nil
}
