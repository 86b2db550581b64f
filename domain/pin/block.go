package pin

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
)

// BlockSize is the length in bytes of a block of formats 0 to 2.
const BlockSize = 8

// accountDigits is how much of the card number a format 0 block holds.
const accountDigits = 12

// Format0 returns the block that is bound to the card number pan.
func (p PIN) Format0(pan string) ([]byte, error) {
	account, err := accountField(pan)
	if err != nil {
		return nil, err
	}
	block := p.field(0, filled())
	subtle.XORBytes(block, block, account)
	return block, nil
}

// Format1 returns the block whose unused digits are random.
func (p PIN) Format1(random io.Reader) ([]byte, error) {
	block := make([]byte, BlockSize)
	if _, err := io.ReadFull(random, block); err != nil {
		return nil, fmt.Errorf("fill a PIN block: %w", err)
	}
	return p.field(1, block), nil
}

// Format2 returns the block that a card verifies offline.
func (p PIN) Format2() []byte { return p.field(2, filled()) }

// field writes the format, the length and the digits over the fill in block.
func (p PIN) field(format byte, block []byte) []byte {
	digits := p.Digits()
	block[0] = format<<4 | byte(len(digits)&0x0F)
	for i := range len(digits) {
		setNibble(block, 2+i, digits[i]-'0')
	}
	return block
}

// accountField holds the last twelve digits of pan before its check digit.
func accountField(pan string) ([]byte, error) {
	if len(pan) < 2 || !allDigits(pan) {
		return nil, errors.New("a format 0 PIN block needs the card number")
	}
	account := pan[max(0, len(pan)-1-accountDigits) : len(pan)-1]
	field := make([]byte, BlockSize)
	for i := range len(account) {
		setNibble(field, 2*BlockSize-len(account)+i, account[i]-'0')
	}
	return field, nil
}

func filled() []byte { return []byte{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF} }

func setNibble(block []byte, i int, value byte) {
	shift := 4 * (1 - i%2)
	block[i/2] = block[i/2]&^(0x0F<<shift) | value<<shift
}
