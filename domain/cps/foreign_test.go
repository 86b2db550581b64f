package cps

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/scp"
)

// These tests give the virtual card the habits of other makers' cards.

// answering replaces the card's answers to one instruction, wherever with
// returns something.
func (r *rig) answering(ins byte, with func(done bool, command, answer []byte) []byte) *rig {
	r.wire.alter = func(command, answer []byte) []byte {
		if _, done := r.twin.Stored(aid); command[1] == ins {
			if other := with(done, command, answer); other != nil {
				return other
			}
		}
		return answer
	}
	return r
}

func TestWhatABlankCardMayAnswerToReadRecord(t *testing.T) {
	for answer, blank := range map[string]bool{
		"6A82": true, "6A83": true, "6982": true, "6D00": true, "6283": true, "9000": true,
		"00000000 9000": true, "FFFFFFFF 9000": true, "7000 9000": true, "7003 000000 0000 9000": true,
		"700B 5A04 FFFFFFFF 5F2002 2020 9000": true,
		"7006 5A04 99990100 9000":             false, "7007 5A00 5F2002 4142 9000": false, "4142 9000": false,
	} {
		r := newRig(sim.Config{}, Channel{}).answering(insReadRecord, func(done bool, _, _ []byte) []byte {
			return map[bool][]byte{false: hex(answer)}[done]
		})
		if _, err := r.issue(staffApplication()); (blank && err != nil) || (!blank && !errors.Is(err, ErrPersonalised)) {
			t.Errorf("%s: got %v", answer, err)
		}
	}
}

func TestACardThatShowsItsRecordsOnlyAfterAReset(t *testing.T) {
	for _, ins := range []byte{insReadRecord, insSelect} {
		r := newRig(sim.Config{}, Channel{})
		r.answering(ins, func(done bool, _, _ []byte) []byte {
			return map[bool][]byte{true: hex("6985")}[done && r.wire.resets == 0]
		})
		if outcome := must(r.issue(staffApplication()))(t); outcome.Compared != 3 || r.wire.resets != 1 {
			t.Errorf("INS %02X: %d compared after %d resets", ins, outcome.Compared, r.wire.resets)
		}
	}
	r := newRig(sim.Config{}, Channel{})
	if must(r.issue(staffApplication()))(t); r.wire.resets != 0 {
		t.Error("a card that needs no reset got one")
	}
}

func TestACardThatKeepsItsOwnFCI(t *testing.T) {
	r := newRig(sim.Config{}, Channel{}).answering(insSelect, func(bool, []byte, []byte) []byte { return hex("6F0B 8409 F053414D4445534B01 9000") })
	if outcome := must(r.issue(staffApplication()))(t); !outcome.Results[0].OtherFCI || outcome.Compared != 2 {
		t.Errorf("got %+v", outcome)
	}
}

func TestRecordsFilledWithZerosReadBackByBothMethods(t *testing.T) {
	card := Card{Applications: []Application{staffApplication()}, KeyData: knownKeyData}
	for filling, want := range map[string]error{"0000": nil, "0001": ErrReadBack} {
		for _, record := range []Record{must(card.Indirect(scp.MAC))(t), must(newRig(sim.Config{}, Channel{}).preparer().Direct(card))(t)} {
			r := newRig(sim.Config{KeyData: knownKeyData}, Channel{}).answering(insReadRecord, func(done bool, _, answer []byte) []byte {
				return map[bool][]byte{true: slices.Concat(answer[:len(answer)-2], hex(filling+"9000"))}[done]
			})
			if _, err := r.Personalise(r.card(), record); !errors.Is(err, want) {
				t.Errorf("filled with %s: got %v", filling, err)
			}
		}
	}
}

func TestRecordsThatACardNeedNotShow(t *testing.T) {
	long := record(0x0202, 300)
	for _, c := range []struct {
		dgi    DGI
		answer []byte
		want   error
	}{
		{record(0x0E02, 4), hex("6A82"), nil},
		{record(0x0E02, 4), hex("41 9000"), ErrReadBack},
		{record(0x0A02, 4), hex("6A82"), ErrReadBack},
		{long, hex("6700"), nil},
		{long, slices.Concat(long.Data[:256], hex("9000")), nil},
		{long, slices.Concat(long.Data[:100], hex("9000")), ErrReadBack},
	} {
		r := newRig(sim.Config{}, Channel{}).answering(insReadRecord, func(done bool, command, _ []byte) []byte {
			return map[bool][]byte{true: c.answer}[done && command[2] == 2]
		})
		if _, err := r.issue(Application{AID: aid, DGIs: []DGI{record(0x0101, 4), c.dgi}}); !errors.Is(err, c.want) {
			t.Errorf("%v answered with %d bytes: got %v", c.dgi, len(c.answer), err)
		}
	}
}

func TestAGroupingThatMayBeRejectedIsNotSentLast(t *testing.T) {
	dgis := []DGI{record(0x0101, 4), record(0x0102, 4), {ID: 0x8010, Data: pinBlock, Encryption: KeysOrPIN}, record(0x0909, 1)}
	for want, order := range map[string][]Order{
		"0000:0101 6001:8010 0002:0909 8003:0102":       nil,
		"0000:0101 0001:0102 6002:8010 8003:0909 8004:": {{Last, []ID{0x0909}}},
	} {
		r := newRig(sim.Config{Unknown: []uint16{0x0909}}, Channel{})
		must(r.issue(Application{AID: aid, DGIs: dgis, Instructions: Instructions{MayReject: []ID{0x0909}, Order: order}}))(t)
		if r.holds(t, Application{AID: aid, DGIs: dgis[:3]}); r.wire.stores() != want {
			t.Errorf("got %s, want %s", r.wire.stores(), want)
		}
	}
}

func TestACardWithOnlyTheFiveCommands(t *testing.T) {
	five := []byte{insSelect, insInitializeUpdate, insExternalAuthenticate, insStoreData, insReadRecord}
	card := Card{Applications: []Application{staffApplication()}, KeyData: make([]byte, 10)}
	for _, record := range []Record{must(card.Indirect(scp.MAC))(t), must(newRig(sim.Config{}, Channel{}).preparer().Direct(card))(t)} {
		r := newRig(sim.Config{KeyData: card.KeyData}, Channel{})
		r.wire.alter = func(command, answer []byte) []byte {
			if !bytes.Contains(five, command[1:2]) {
				return apdu.Response{Status: apdu.UnknownCommand}.Encode()
			}
			return answer
		}
		must(r.Personalise(r.card(), record))(t)
		r.holds(t, staffApplication())
	}
}
