package sim

import (
	"encoding/binary"
	"encoding/json"
	"io"
	"slices"

	"samdesk/domain/apdu"
)

const (
	cardKindName  = "ncmc"
	applicationID = 0x4000
	purseNumber   = 3

	claPurse        = 0x90
	insCredit       = 0x36
	insDebit        = 0x34
	insAtomicUpdate = 0x40

	purseEnabled    = 0x01
	autoLoadEnabled = 0x02
	maxCardKeys     = 32
)

// keyKind is what a card's key may be used for.
type keyKind byte

const (
	creditKey keyKind = iota + 1
	debitKey
	signatureKey
	autoTopUpKey
	productKey
)

// Card is a virtual NCMC card: a CEPAS purse with one product file. The
// commands that personalise it are this package's own.
type Card struct {
	random io.Reader
	memory cardState

	selected  bool
	challenge nonce
	// productSession is the key of a secure read under a product key.
	productSession []byte
}

type cardState struct {
	Active                  bool
	CAN, CSN                block
	Status                  byte
	Balance, AutoLoad, Most int32
	Created, Expires        [2]byte
	Keys                    []cardKey
	ProductSFI              byte
	Product                 []byte

	Counters               counters
	Certificate            block
	LastTRP, LastCreditTRP [4]byte
	LastCredit             block
	LastOptions            byte
	// Log is newest first.
	Log [][2 * blockSize]byte
}

type cardKey struct {
	Ref   [2]byte
	Kind  keyKind
	Value key24
}

// NewCard returns a card with a chip serial number and nothing else.
func NewCard(random io.Reader) *Card {
	c := &Card{random: random}
	copy(c.memory.CSN[:], new(nonce).draw(random).Data)
	return c
}

// ATR is what PC/SC makes up for a contactless card.
func (c *Card) ATR() []byte { return withChecksum([]byte{0x3B, 0x87, 0x80, 0x01}, "SimNCMC") }

// Reset implements [apdu.Card].
func (c *Card) Reset() error {
	*c = Card{random: c.random, memory: c.memory}
	return nil
}

// MarshalBinary implements [twin.Card].
func (c *Card) MarshalBinary() ([]byte, error) {
	return json.Marshal(saved[cardState]{cardKindName, c.memory})
}

// UnmarshalBinary implements [twin.Card].
func (c *Card) UnmarshalBinary(raw []byte) error {
	memory, err := load[cardState](cardKindName, raw)
	if err != nil {
		return err
	}
	c.memory = memory
	return c.Reset()
}

var cardCommands = map[[2]byte]func(*Card, apdu.Command) reply{
	{claISO, 0xB0}:              (*Card).readProduct,
	{claPurse, 0x32}:            (*Card).readPurse,
	{claPurse, insCredit}:       (*Card).credit,
	{claPurse, insDebit}:        (*Card).debit,
	{claPurse, insAtomicUpdate}: (*Card).updateProduct,
	{claSAM, 0xE2}:              (*Card).createPurse,
	{claSAM, 0xD8}:              (*Card).loadKey,
	{claSAM, 0xE0}:              (*Card).createProductFile,
	{claSAM, 0x44}:              (*Card).activate,
}

// Transmit implements [apdu.Card].
func (c *Card) Transmit(raw []byte) ([]byte, error) {
	command, err := apdu.ParseCommand(raw)
	if err != nil || len(command.Data) > 255 {
		return refuse(apdu.WrongLength).Encode(), nil //nolint:nilerr // A card answers whatever arrives.
	}
	return c.dispatch(command).Encode(), nil
}

func (c *Card) dispatch(command apdu.Command) reply {
	run, known := cardCommands[[2]byte{command.CLA, command.INS}]
	switch {
	case command.CLA == claISO && command.INS == 0xA4:
		return c.selectFile(command)
	case command.CLA == claISO && command.INS == 0x84:
		return getChallenge(&c.challenge, c.random, command)
	case command.CLA != claISO && command.CLA != claSAM && command.CLA != claPurse:
		return refuse(apdu.UnknownClass)
	case !known:
		return refuse(apdu.UnknownCommand)
	case !c.selected, command.CLA == claSAM && c.memory.Active:
		return refuse(apdu.WrongState)
	}
	return run(c, command)
}

func (c *Card) selectFile(command apdu.Command) reply {
	if command.P1 != 0 || len(command.Data) != 2 {
		return refuse(apdu.NotFound)
	}
	id := binary.BigEndian.Uint16(command.Data)
	if id != mfID && id != applicationID {
		return refuse(apdu.NotFound)
	}
	c.selected, c.productSession = id == applicationID, nil
	return answer(nil)
}

// createPurse starts personalisation afresh from: CAN (8), auto-load amount
// (3, zero for none), highest balance (3), creation day (2), expiry day (2).
func (c *Card) createPurse(command apdu.Command) reply {
	if status := format(command.P1 == 0 && command.P2 == purseNumber, len(command.Data) == 18); status != apdu.OK {
		return refuse(status)
	}
	f := fields(command.Data, 8, 3, 3, 2, 2)
	if int24(f[1]) < 0 || int24(f[2]) <= 0 {
		return refuse(apdu.WrongData)
	}
	c.memory = cardState{
		CSN: c.memory.CSN, CAN: block(f[0]), AutoLoad: int24(f[1]), Most: int24(f[2]),
		Created: [2]byte(f[3]), Expires: [2]byte(f[4]),
	}
	return answer(nil)
}

// loadKey stores a kind (1) and a key (24) under P1 and P2, and answers with
// the key's check value.
func (c *Card) loadKey(command apdu.Command) reply {
	if status := format(validSFI(command.P1) && validNumber(command.P2), len(command.Data) == 1+keySize); status != apdu.OK {
		return refuse(status)
	}
	key := cardKey{Ref: [2]byte{command.P1, command.P2}, Kind: keyKind(command.Data[0]), Value: key24(command.Data[1:])}
	switch {
	case key.Kind < creditKey || key.Kind > productKey:
		return refuse(apdu.WrongData)
	case len(c.memory.Keys) >= maxCardKeys:
		return refuse(apdu.NoSpace)
	}
	c.memory.Keys = append(slices.DeleteFunc(c.memory.Keys, func(k cardKey) bool { return k.Ref == key.Ref }), key)
	return answer(encrypt(key.Value[:], make([]byte, blockSize))[:3])
}

// createProductFile takes the SFI in P2 and the size as its data.
func (c *Card) createProductFile(command apdu.Command) reply {
	if status := format(command.P1 == 0 && validSFI(command.P2), len(command.Data) == 1); status != apdu.OK {
		return refuse(status)
	}
	c.memory.ProductSFI, c.memory.Product = command.P2, make([]byte, command.Data[0])
	return answer(nil)
}

// activate ends personalisation for good.
func (c *Card) activate(apdu.Command) reply {
	m := &c.memory
	if m.Most == 0 || len(m.Keys) == 0 {
		return refuse(apdu.WrongState)
	}
	if m.Active, m.Status = true, purseEnabled; m.AutoLoad > 0 {
		m.Status |= autoLoadEnabled
	}
	return answer(nil)
}

func (c *Card) readProduct(command apdu.Command) reply {
	if c.memory.ProductSFI == 0 || command.P1 != 0x80|c.memory.ProductSFI {
		return refuse(apdu.NotFound)
	}
	return readRange(c.memory.Product, int(command.P2), command.Ne)
}

func (c *Card) updateProduct(command apdu.Command) reply {
	n := len(command.Data) - macSize
	switch {
	case n <= 0:
		return refuse(apdu.WrongLength)
	case c.memory.ProductSFI == 0 || command.P1 != c.memory.ProductSFI:
		return refuse(apdu.NotFound)
	case c.productSession == nil:
		return refuse(apdu.NotAuthorised)
	case int(command.P2)+n > len(c.memory.Product):
		return refuse(wrongOffset)
	}
	expected, proof := atomicUpdate(c.productSession, command.P1, command.P2, command.Data[:n])
	if !equal(expected[len(expected)-macSize:], command.Data[n:]) {
		return refuse(apdu.NotAuthorised)
	}
	copy(c.memory.Product[command.P2:], command.Data[:n])
	return answer(proof)
}
