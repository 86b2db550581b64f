package sim_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

// TestPlausibleCommandsNeverPanic reaches what blind fuzzing does not: chips
// with files, rights and an open session, and commands that are nearly right.
func TestPlausibleCommandsNeverPanic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(hex string) byte {
		choices := testkit.Bytes(hex)
		return choices[random.IntN(len(choices))]
	}
	for range 100 {
		sam := sim.NewSAM(scripted("0000000000000000 54D1A2243CF028D9"))
		play(t, sam, quickStart+`
			00A4000002 4100 > 612D
			0020000108 12*8
			8072018108 `+serial+`
			8072028108 `+serial+`
			8072038208 `+serial+`
			8072048108 `+serial+`
			8078000008 FA1E9B9B6EC51CF4 > 6110
			807A000008 0548E38D21EB6AE2`)
		files := sim.NewSAM(testkit.Random(1))
		play(t, files, fileSamples)
		for _, card := range []apdu.Card{sam, files, newPurse(t)} {
			for range 200 {
				size := pick("00 00 01 02 02 04 08 08 0B 0D 10 14 1C 1D 84 FF")
				command := []byte{
					pick("00 00 80 80 80 04 0C 8C"), pick("E0 A4 A4 B0 D6 D0 B2 DC D2 E2 44 04 E6 E8 E4 84 82 20 24 14 DA 88 72 74 76 7C 7E 70 CA C0"),
					pick("00 00 00 01 02 04 06 08 09 81 85 FF"), pick("00 00 00 01 02 03 04 0C 14 81 82 83 E2 E6"), size,
				}
				if random.IntN(4) > 0 {
					lead := testkit.Bytes([]string{"FF03", "FF04", "FF05", "EF09", "EF0A", "4102", "0001", "8709", "9701", "8E04", "8103", "80B2"}[random.IntN(12)])
					for len(lead) < int(size) {
						lead = append(lead, pick("00 01 02 04 08 8E FF"))
					}
					command = slices.Concat(command, lead[:size])
				}
				if answer, err := card.Transmit(command); err != nil || len(answer) < 2 {
					t.Fatalf("%X: %X, %v", command, answer, err)
				}
			}
		}
	}
}
