package wdcmc

import (
	"slices"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/hsm/hsmtest"
	"samdesk/app/keyring"
	"samdesk/domain/apdu"
)

// noisyLine damages the value of each key that goes to a Master SAM.
type noisyLine struct{ apdu.Card }

func (n noisyLine) Transmit(command []byte) ([]byte, error) {
	if command = slices.Clone(command); command[1] == 0x5C {
		command[len(command)-1] ^= 0x10
	}
	return n.Card.Transmit(command)
}

func TestAPersonalisationSAMMustDeriveWhatTheFirstDid(t *testing.T) {
	d := bareDesk(t)
	good := d.makeMaster(nil)
	d.make("personalisation")
	d.insert(d.master, noisyLine{blankSAM()})
	d.Run("wdcmc master", d.in(app.Values{"sam": d.master}))

	in := d.creation(app.Values{"type": "personalisation"})
	d.insert(d.sam, blankSAM())
	d.Fails("wdcmc create", in, "key set A", "other card keys", "make it again")
	mentions(t, string(d.Run("wdcmc info", d.in()).JSON), "unfinished")
	d.insert(d.master, good)
	d.Run("wdcmc create", in)
}

func TestKeySetsInAnHSMMakeTheSameFamily(t *testing.T) {
	login := hsmtest.Start(t)
	t.Setenv(keyring.PINVariable, "")
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	move := func(name string) {
		d.Run("hsm move", app.Values{"name": name, "library": login.Library, "token": login.Token, "hsm-pin": login.PIN})
	}
	move("a")
	move("b")
	d.makeMaster(nil)
	sam := d.make("credit")
	equal(t, d.pay("credit", "1"), "1.00")

	move("sams")
	d.Run("wdcmc pin", d.in(app.Values{"sam-pin": agentPIN, "new-pin": "2468"}))
	d.Run("wdcmc retire", d.in(app.Values{"serial": sam.serial}))
	d.insert(d.sam, blankSAM())
	d.Fails("wdcmc create", d.creation(), "HSM")
}

func TestASAMsJSONHasItsFamilyAndNoPrivateDetail(t *testing.T) {
	d := newDesk(t)
	family := d.record(d.make("debit").serial).Family
	shown := apptest.Decode[summary](t, d.Run("wdcmc rotate", d.in()))
	equal(t, shown.Family, family)
	mentions(t, shown.Unlocked, "[B]")
	for _, sam := range append(apptest.Decode[[]summary](t, d.Run("sam list", nil)), shown) {
		equal(t, string(sam.Detail), "")
	}
}

func TestMostPaymentsLeaveTheSAMsRecordAlone(t *testing.T) {
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	sam := d.make("credit", app.Values{"counter": "350"})
	for _, recorded := range []uint32{350, 350, 350, 346} {
		d.pay("credit", "1")
		equal(t, d.record(sam.serial).Left, recorded)
	}
}
