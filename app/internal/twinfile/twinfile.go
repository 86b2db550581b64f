// Package twinfile keeps a virtual card in a file, so that it survives a restart.
package twinfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"samdesk/app/internal/textfile"
	"samdesk/domain/twin"
)

// maxSize is far above what the largest virtual card can hold.
const maxSize = 16 << 20

type envelope struct {
	Kind  string `json:"kind"`
	State []byte `json:"state"`
}

// Card is a virtual card that is saved after each command that changes it.
type Card struct {
	twin.Card
	path, kind string
	saved      []byte
}

// Open loads the file into a fresh card of that kind or, if it is absent or
// empty, starts it with that card. Any other file is left as it is.
func Open(path, kind string, fresh twin.Card) (*Card, error) {
	card := &Card{Card: fresh, path: path, kind: kind}
	raw, err := textfile.Read(path, maxSize)
	if errors.Is(err, os.ErrNotExist) || (err == nil && len(raw) == 0) {
		return card, card.Save()
	}
	if err != nil {
		return nil, fmt.Errorf("read the virtual card: %w", err)
	}
	var stored envelope
	if err := json.Unmarshal(raw, &stored); err != nil || stored.Kind == "" {
		return nil, fmt.Errorf("%s is not the state of a virtual card", path)
	}
	if stored.Kind != kind {
		return nil, fmt.Errorf("%s holds a virtual %s card, not %s", path, stored.Kind, kind)
	}
	if err := fresh.UnmarshalBinary(stored.State); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	card.saved = stored.State
	return card, nil
}

// Transmit implements apdu.Card.
func (c *Card) Transmit(command []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(command)
	if err != nil {
		return nil, err
	}
	return answer, c.Save()
}

// Save writes the card if it has changed.
func (c *Card) Save() error {
	state, err := c.MarshalBinary()
	if err != nil || (c.saved != nil && bytes.Equal(state, c.saved)) {
		return err
	}
	if err := WriteJSON(c.path, envelope{c.kind, state}); err != nil {
		return fmt.Errorf("save the virtual card: %w", err)
	}
	c.saved = state
	return nil
}

// WriteJSON replaces a file whole. It does not sync: a virtual card has to
// outlive its program, not a power cut.
func WriteJSON[T any](path string, value T) error {
	raw, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", raw, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
