package emvcps

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"samdesk/app/readers/pcsctest"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

// plainCard knows only the five commands that personalising needs. Its FCI is
// fixed, and its records are empty templates until the session after it was written.
type plainCard struct {
	*sim.Card
	shows bool
}

func (c *plainCard) Reset() error {
	_, c.shows = c.Stored(staffAID)
	return c.Card.Reset()
}

func (c *plainCard) Transmit(command []byte) ([]byte, error) {
	switch ins := command[1]; {
	case ins == 0xB2 && !c.shows:
		return testkit.Bytes("7000 9000"), nil
	case slices.Contains([]byte{0xA4, 0x50, 0x82, 0xE2, 0xB2}, ins):
		return ownFCI{c.Card}.Transmit(command)
	}
	return apdu.Response{Status: apdu.UnknownCommand}.Encode(), nil
}

// foreignFile has a record of each method, without a card number, a CRN or a
// POINTER, between other modules.
func (d *desk) foreignFile(keyData []byte) string {
	d.tb.Helper()
	encoder, err := cps.NewEncoder(cps.File{MIC: "ICC", Layout: cps.Layout21, MACSize: 4, TransportKeys: []cps.TransportKey{{Name: "transport"}}},
		keys.TDES, transportByName(d.Desk.Desk))
	if err != nil {
		d.tb.Fatal(err)
	}
	random := testkit.Random(7)
	direct := cps.Preparer{Channel: cps.Channel{Scheme: scp.Scheme{Diversification: scp.EMVCPS}, Level: scp.MAC}, KMC: keys.Must(keys.TDES, []byte(sim.TestKey)), Random: random}
	var file []byte
	for i, method := range []func(cps.Card) (cps.Record, error){func(c cps.Card) (cps.Record, error) { return c.Indirect(scp.Encrypted) }, direct.Direct} {
		record, err := method(cps.Card{KeyData: keyData, Applications: []cps.Application{{AID: staffAID, DGIs: []cps.DGI{{ID: 0x0101, Data: []byte{0x70, 3, 0x87, 1, byte(i + 1)}}}}}})
		if err == nil {
			record.Tasks[0].Steps[0].Expected = cps.Expectation{}
			file, err = encoder.Append(append(file, "EMBOSS0000005RICCI"...), record, random)
		}
		if err != nil {
			d.tb.Fatal(err)
		}
		file = append(file, "MAG0000003%B?\r\n"...)
	}
	return d.File("foreign.cps", string(file))
}

func TestAPlainCardAndAForeignFileThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	d, reader, zeros := onPCSC(t), daemon.Readers()[0], make([]byte, 10)
	file := d.foreignFile(zeros)
	for i, want := range []string{"5A08" + staffPANs[0], "7003870101", "7003870102"} {
		card, in := d.blank(sim.Config{KeyData: zeros}), d.oneFrom(file)
		if i == 0 {
			in = d.one()
		}
		in["reader"] = reader
		daemon.Insert(reader, &plainCard{Card: card})
		d.Run("issue", in)
		if dgis, done := card.Stored(staffAID); !done || !bytes.Contains(dgis[0x0101], testkit.Bytes(want)) {
			t.Errorf("card %d has %X", i+1, dgis[0x0101])
		}
		if i == 0 {
			d.Fails("issue", in, "already personalised")
		}
		daemon.Remove(reader)
	}
	in := d.oneFrom(file)
	in["reader"] = reader
	if plan := d.Plan("issue", in); !strings.Contains(plan.Summary, "Every record has been issued") || !strings.Contains(d.Shown(), "1 card cannot be read back") {
		t.Error(plan.Summary, plan.Warnings)
	}
}
