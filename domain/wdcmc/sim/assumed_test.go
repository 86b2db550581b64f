package sim

import (
	"bytes"
	"testing"

	"samdesk/domain/testkit"
)

// The examples are those of ISO 14443-3 annex B.
func TestCRCB(t *testing.T) {
	for data, want := range map[string]string{"000000": "CCC6", "0FAAFF": "FCD1", "0A123456": "2CF6"} {
		if got := crcB(testkit.Bytes(data)); !bytes.Equal(got, testkit.Bytes(want)) {
			t.Errorf("CRC_B of %s is %X, want %s", data, got, want)
		}
	}
}

func TestCountersCarryOnlyWithinThemselves(t *testing.T) {
	got := counters(testkit.Bytes("0000FF FFFFFF 00FF")).next(transactionsEnd, topUpsEnd, modificationsEnd)
	if want := counters(testkit.Bytes("000100 000000 0100")); got != want {
		t.Errorf("got %X, want %X", got, want)
	}
}
