package pin_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/domain/pin"
	"samdesk/domain/testkit"
)

func TestBlockVectors(t *testing.T) {
	type vector struct {
		Name, Format, PIN, PAN, Fill string
		Block                        testkit.Hex `json:"pin_block"`
	}
	for _, v := range testkit.Vectors[vector](t, "pin_block") {
		t.Run(v.Name, func(t *testing.T) {
			p := pin.Must(v.PIN)
			var block []byte
			var err error
			switch v.Format {
			case "0":
				block, err = p.Format0(v.PAN)
			case "1":
				block, err = p.Format1(bytes.NewReader(testkit.Bytes(strings.Repeat("7", 16-len(v.Fill)) + v.Fill)))
			default:
				block = p.Format2()
			}
			if err != nil || !bytes.Equal(block, v.Block) {
				t.Errorf("block = %X, %v; want %X", block, err, v.Block)
			}
		})
	}
}

func TestParseRefusesWhatIsNoPIN(t *testing.T) {
	for _, text := range []string{"", "123", "1234567890123", "12 34", "12a4", "١٢٣٤", "-123"} {
		if _, err := pin.Parse(text); !errors.Is(err, pin.ErrInvalid) {
			t.Errorf("Parse(%q) = %v", text, err)
		}
	}
}

func TestPINNeverPrints(t *testing.T) {
	p := pin.Must("987654987")
	holder := struct{ Shown, hidden pin.PIN }{p, p}
	encoded, err := json.Marshal(map[string]pin.PIN{"pin": p})
	if err != nil {
		t.Fatal(err)
	}
	text := fmt.Sprintf("%v %s %d %x %q %+v %#v %s", p, p, p, p, p, holder, holder, encoded)
	if strings.Contains(text, "987654987") {
		t.Errorf("the PIN shows in %s", text)
	}
}
