package sim

import (
	"bytes"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

type channelVector struct {
	Name                 string
	ENC                  testkit.Hex `json:"key_enc"`
	MAC                  testkit.Hex `json:"key_mac"`
	DEK                  testkit.Hex `json:"key_dek"`
	InitializeUpdate     testkit.Hex `json:"initialize_update"`
	Response             testkit.Hex `json:"initialize_update_response"`
	Challenge            testkit.Hex `json:"card_challenge"`
	ExternalAuthenticate testkit.Hex `json:"external_authenticate"`
	RMACKey              testkit.Hex `json:"s_rmac"`
	Level                string      `json:"security_level"`
	Trace                []struct{ Wrapped testkit.Hex }
}

// The twin is given a traced card's keys and challenge, and must answer as it did.
func TestChannelReplaysOutsideTraces(t *testing.T) {
	for file, variant := range map[string]Variant{"scp01": OP20, "scp02": OP21} {
		replayed := 0
		for _, v := range testkit.Vectors[channelVector](t, file) {
			if v.InitializeUpdate != nil {
				replayed++
				t.Run(v.Name, func(t *testing.T) { replay(t, variant, v) })
			}
		}
		if replayed < 4 {
			t.Errorf("%s.json gave only %d traces", file, replayed)
		}
	}
}

func replay(t *testing.T, variant Variant, v channelVector) {
	card := New(variant, bytes.NewReader(slices.Concat(v.Response[:10], v.Challenge)))
	set := newKeySet(slices.Concat(v.ENC, v.MAC, v.DEK))
	set.Sequence = uint16(v.Response[12])<<8 | uint16(v.Response[13])
	card.memory.DomainKeys = map[byte]*keySet{v.Response[10]: set}
	v.InitializeUpdate[2] = v.Response[10] // One trace asks for another key version than it gets.

	if got := sure(card.Transmit(v.InitializeUpdate)); !bytes.Equal(got, v.Response) {
		t.Fatalf("INITIALIZE UPDATE gave %X, want %X", got, v.Response)
	}
	if got := card.session.next.handshake.rmac.Bytes(); v.RMACKey != nil && !bytes.Equal(got, v.RMACKey) {
		t.Errorf("the R-MAC key is %X, want %X", got, v.RMACKey)
	}
	if v.Level != "01" || v.ExternalAuthenticate == nil {
		return
	}
	if got := sure(card.Transmit(v.ExternalAuthenticate)); !bytes.Equal(got, []byte{0x90, 0}) {
		t.Fatalf("EXTERNAL AUTHENTICATE gave %X", got)
	}
	for i, step := range v.Trace {
		command, err := apdu.ParseCommand(step.Wrapped)
		if status := card.unwrap(&command); err != nil || status != apdu.OK {
			t.Fatalf("the C-MAC of command %d was refused: %v, %v", i+1, err, status)
		}
	}
}

func TestDEKMatchesOutsideVectors(t *testing.T) {
	type vector struct {
		Name, Protocol   string
		DEK              testkit.Hex `json:"key_dek"`
		Sequence         testkit.Hex `json:"sequence_counter"`
		Plain, Encrypted testkit.Hex
	}
	for _, v := range testkit.Vectors[vector](t, "dek") {
		variant, ok := map[string]Variant{"SCP01": OP20, "SCP02": OP21}[v.Protocol]
		if !ok {
			continue
		}
		card, set := New(variant, testkit.Random(1)), newKeySet(bytes.Repeat(v.DEK, 3))
		if v.Sequence != nil {
			set.Sequence = uint16(v.Sequence[0])<<8 | uint16(v.Sequence[1])
		}
		card.initializeUpdate(set, adminAccess, 1, make([]byte, 8))
		if got := sure(card.session.next.handshake.dek().Decrypt(v.Encrypted)); !bytes.Equal(got, v.Plain) {
			t.Errorf("%s: got %X, want %X", v.Name, got, v.Plain)
		}
	}
}
