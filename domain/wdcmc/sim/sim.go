// Package sim is a virtual WD-CMC SAM and a virtual NCMC card.
//
// The SAM follows the WD-CMC SAM Private Technical Manual v1.0, whose sections
// the comments name. The manual's figures are lost and the NCMC card has no
// manual, so assumed.go chooses what they would have said. Nothing here is
// shared with the host's side.
package sim

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

// The kinds of virtual card in this package.
var (
	SAMKind  = twin.Kind{Name: "wdcmc-sam", Title: "Blank WD-CMC SAM", New: func(r io.Reader) twin.Card { return NewSAM(r) }}
	CardKind = twin.Kind{Name: "ncmc", Title: "Blank NCMC card", New: func(r io.Reader) twin.Card { return NewCard(r) }}
)

const (
	blockSize = 8
	keySize   = 24
	macSize   = 4
	maxSFI    = 0x1F
	// maxSaved bounds a saved card, which is far smaller when full.
	maxSaved = 4 << 20
)

type (
	block = [blockSize]byte
	key24 = [keySize]byte
)

// reply is what a command handler returns.
type reply = apdu.Response

func refuse(status apdu.Status) reply { return reply{Status: status} }

func answer(data []byte) reply { return reply{Data: data, Status: apdu.OK} }

func triesLeft(n byte) reply { return refuse(0x63C0 | apdu.Status(n&0x0F)) }

// nonce is a challenge that serves once.
type nonce struct{ value *block }

func (n *nonce) draw(random io.Reader) reply {
	var value block
	if _, err := io.ReadFull(random, value[:]); err != nil {
		return refuse(apdu.UnexplainedFault)
	}
	n.value = &value
	return answer(value[:])
}

func (n *nonce) take() ([]byte, bool) {
	value := n.value
	if n.value = nil; value == nil {
		return nil, false
	}
	return value[:], true
}

func getChallenge(n *nonce, random io.Reader, c apdu.Command) reply {
	switch {
	case c.P1 != 0 || c.P2 != 0:
		return refuse(apdu.WrongParameters)
	case c.Ne != blockSize || len(c.Data) != 0:
		return refuse(apdu.WrongLength)
	}
	return n.draw(random)
}

// readRange answers a READ BINARY, in which Le 00 asks for all that is left.
func readRange(content []byte, offset, ne int) reply {
	switch {
	case offset >= len(content):
		return refuse(wrongOffset)
	case ne == 256:
		return answer(content[offset:min(len(content), offset+ne)])
	case ne == 0 || offset+ne > len(content):
		return refuse(apdu.WrongLength)
	}
	return answer(content[offset : offset+ne])
}

func int24(b []byte) int32 { return int32(binary.BigEndian.Uint32([]byte{b[0], b[1], b[2], 0})) >> 8 }

func bytes24(n int32) []byte { return []byte{byte(n >> 16), byte(n >> 8), byte(n)} }

// saved wraps a card's memory with its kind, so that one kind's state file is
// not taken for another's.
type saved[M any] struct {
	Kind   string
	Memory M
}

func load[M any](kind string, raw []byte) (M, error) {
	var file saved[M]
	if len(raw) > maxSaved {
		return file.Memory, fmt.Errorf("a saved %s has at most %d bytes", kind, maxSaved)
	}
	if err := json.Unmarshal(raw, &file); err != nil {
		return file.Memory, fmt.Errorf("this is not a saved %s: %w", kind, err)
	}
	if file.Kind != kind {
		return file.Memory, fmt.Errorf("this is not a saved %s", kind)
	}
	return file.Memory, nil
}
