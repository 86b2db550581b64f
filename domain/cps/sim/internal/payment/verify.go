package payment

import (
	"bytes"
	"encoding/hex"
	"io"
	"strings"

	"samdesk/domain/apdu"
)

const (
	pinBlockSize    = 8
	challengeSize   = 8
	defaultPINTries = 3

	plaintextPIN  = 0x80 // VERIFY's P2
	encipheredPIN = 0x88

	unusable apdu.Status = 0x6984
	wrongPIN apdu.Status = 0x63C0
)

type pinTries struct{ left, limit byte }

func (a *Application) pinTries() pinTries {
	if stored := a.dgis[dgiPINTries]; len(stored) == 2 {
		return pinTries{stored[0], stored[1]}
	}
	return pinTries{defaultPINTries, defaultPINTries}
}

// verify compares a PIN with the card's and counts the try (Book 3 6.5.12).
func (a *Application) verify(c apdu.Command) apdu.Response {
	reference, tries := a.referencePIN(), a.pinTries()
	switch {
	case c.P1 != 0 || c.P2 != plaintextPIN && c.P2 != encipheredPIN:
		return refuse(apdu.WrongParameters)
	case a.phase != initiated:
		return refuse(apdu.WrongState)
	case reference == nil:
		return refuse(unusable)
	case tries.left == 0:
		return refuse(apdu.Blocked)
	}
	block := c.Data
	if c.P2 == encipheredPIN {
		if block = a.decipherPIN(c.Data); block == nil {
			return refuse(unusable)
		}
	}
	if len(block) != pinBlockSize {
		return refuse(apdu.WrongLength)
	}
	if !bytes.Equal(block, reference) {
		a.dgis[dgiPINTries] = []byte{tries.left - 1, tries.limit}
		return refuse(wrongPIN | apdu.Status(min(tries.left-1, 0x0F)))
	}
	if tries.left != tries.limit {
		a.dgis[dgiPINTries] = []byte{tries.limit, tries.limit}
	}
	return answer(nil)
}

// referencePIN reformats the personalised block as VERIFY sends it (CPS 3.4.4).
func (a *Application) referencePIN() []byte {
	const tagPAN, accountDigits, maxDigits = 0x5A, 12, 12
	if len(a.dgis[dgiPIN]) < pinBlockSize {
		return nil
	}
	block := bytes.Clone(a.dgis[dgiPIN][:pinBlockSize])
	if block[0]>>4 == 0 {
		pan, _ := a.inRecords(tagPAN)
		digits := strings.Repeat("0", accountDigits+1) + strings.TrimRight(hex.EncodeToString(pan), "f")
		account, _ := hex.DecodeString(digits[len(digits)-1-accountDigits : len(digits)-1]) // It was hex a line ago.
		for i, b := range account {
			block[2+i] ^= b
		}
	}
	length := int(block[0] & 0x0F)
	if length > maxDigits {
		return nil
	}
	text := hex.EncodeToString(block)
	reference, _ := hex.DecodeString("2" + text[1:2+length] + strings.Repeat("f", len(text)-2-length)) // Likewise.
	return reference
}

func (a *Application) getChallenge(c apdu.Command) apdu.Response {
	if c.P1 != 0 || c.P2 != 0 {
		return refuse(apdu.WrongParameters)
	}
	a.challenge = make([]byte, challengeSize)
	if _, err := io.ReadFull(a.random, a.challenge); err != nil {
		a.challenge = nil
		return refuse(apdu.UnexplainedFault)
	}
	return answer(a.challenge)
}

// decipherPIN returns the PIN block that follows the header 7F and precedes the
// card's challenge (Book 2 7.2).
func (a *Application) decipherPIN(data []byte) []byte {
	const header = 0x7F
	key := a.rsaKey(pinKey)
	if key == nil {
		key = a.rsaKey(cardKey)
	}
	if key == nil || a.challenge == nil || len(data) != key.size() {
		return nil
	}
	plain := key.apply(data)
	if plain[0] != header || !bytes.HasPrefix(plain[1+pinBlockSize:], a.challenge) {
		return nil
	}
	return plain[1 : 1+pinBlockSize]
}
