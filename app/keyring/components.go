package keyring

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"samdesk/app/internal/textfile"
	"samdesk/domain/keys"
)

// ParseComponent reads one component or key in hex, with or without spaces.
// Its errors never quote the text.
func ParseComponent(algorithm keys.Algorithm, text string) (keys.Secret, error) {
	digits := strings.Join(strings.Fields(text), "")
	value, err := hex.DecodeString(digits)
	if errors.Is(err, hex.ErrLength) {
		return keys.Secret{}, fmt.Errorf("it has %d hex digits, and needs an even number", len(digits))
	}
	if err != nil {
		at := len(digits) - len(strings.TrimLeft(digits, "0123456789abcdefABCDEF"))
		return keys.Secret{}, fmt.Errorf("character %d is not one of the hex digits 0-9 and A-F", at+1)
	}
	return keys.New(algorithm, value)
}

// Combine XORs components of equal length into a key.
func Combine(components ...keys.Secret) (keys.Secret, error) {
	if len(components) == 0 {
		return keys.Secret{}, errors.New("no key was given")
	}
	first := components[0]
	value := make([]byte, first.Size())
	for i, component := range components {
		if component.Size() != first.Size() {
			return keys.Secret{}, fmt.Errorf("component %d has %d bytes but component 1 has %d", i+1, component.Size(), first.Size())
		}
		for j, earlier := range components[:i] {
			if earlier.Equal(component) {
				return keys.Secret{}, fmt.Errorf("components %d and %d are the same, so they would cancel each other out", j+1, i+1)
			}
		}
		value = keys.XOR(value, component.Bytes())
	}
	return keys.New(first.Algorithm(), value)
}

// parseComponents reads components, one a line.
func parseComponents(algorithm keys.Algorithm, text string) ([]keys.Secret, error) {
	text, err := textfile.Unicode([]byte(text))
	if err != nil {
		return nil, err
	}
	var components []keys.Secret
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		component, err := ParseComponent(algorithm, line)
		if err != nil {
			return nil, fmt.Errorf("line %d of the key: %w", i+1, err)
		}
		components = append(components, component)
	}
	return components, nil
}
