package keyset

import (
	"testing"

	"samdesk/domain/acos6/sim"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func FuzzLabels(f *testing.F) {
	const file, label = "0E 620A8201388302 5D008A0105 9000", "5D000100 01020304 05060708"
	f.Add(testkit.Bytes("029000 0A01020304050607089000 0A01020304050607089000" + file + "08 53442D53414D9000" + file + file + "12 0102 01020304 0101000000 0200000000 9000"))
	f.Add(testkit.Bytes("026D00 0A01020304050607089000" + file + "08 53442D4352449000" + file + file + "0E" + label + "9000"))
	f.Add(testkit.Bytes("029000 03809000 0A01020304050607089000 029000 062B0001809000 029100 10" + label + "03D2 9000"))
	f.Add(testkit.Bytes("15D54300" + label + "000000009000 15D54300" + label + "000000009000"))
	random := testkit.Random(1)
	chips := []apdu.Card{sim.NewSAM(random), sim.NewACOS3(random, sim.ACOS3Model{}), sim.NewUltralight(random, sim.ACR122)}
	f.Fuzz(func(t *testing.T, series []byte) {
		for _, chip := range chips {
			if sam, err := OpenSAM(&testkit.Replies{Card: chip, Series: series}); err == nil && sam.State == InService && (sam.Template.Keys() == nil || sam.Holds(0)) {
				t.Fatalf("%+v", sam)
			}
			if card, err := OpenCard(&testkit.Replies{Card: chip, Series: series}, ultralight.Detect); err == nil && card.State == InService && card.Label.Generation == 0 {
				t.Fatalf("%+v", card)
			}
		}
	})
}
