package cps

import (
	"bytes"
	"testing"
)

func FuzzATR(f *testing.F) {
	f.Add([]byte("\x3B\x8C\x01\x80\x73\xC0\x21\x40\x56EMVCPS\x00"))
	f.Fuzz(func(t *testing.T, atr []byte) {
		if historical := historicalBytes(atr); !bytes.Contains(atr, historical) || (offersExtendedLength(atr) && len(historical) < 5) {
			t.Fatalf("%X has the historical bytes %X", atr, historical)
		}
	})
}
