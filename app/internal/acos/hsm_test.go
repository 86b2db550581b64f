//go:build cgo

package acos

import (
	"fmt"
	"maps"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/custody"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/internal/hsm/hsmtest"
	"samdesk/app/keyring"
	"samdesk/app/till"
)

func TestAKeySetInAnHSM(t *testing.T) {
	login := hsmtest.Start(t)
	t.Setenv(keyring.PINVariable, "")
	vault := apptest.New(t, Module(), till.Module(), custody.Module())
	d := prepare(t, &desk{Desk: vault, cardReader: apptest.Card, samReader: apptest.SAM, insert: vault.Insert})
	inHSM := func(command string, in app.Values) {
		maps.Copy(in, app.Values{"library": login.Library, "token": login.Token, "hsm-pin": login.PIN})
		d.Run(command, in)
	}
	master, issuing := d.newSAM(keyset.Master), d.newSAM(keyset.Issuing)
	card := d.newCard(issuing, "acos3")
	inHSM("hsm move", app.Values{"name": "transit"})
	inHSM("hsm move", app.Values{"name": "transit-transport"})
	office := d.newSAM(keyset.TopUp)
	d.use(office, card)
	d.do("purse credit", "amount", "4.00")

	wantIn(t, fmt.Sprint(d.Plan("acos rotate", d.values()).Warnings), "this one will be in the vault")
	inHSM("hsm add", app.Values{"name": "transit", "usage": "sam", "algorithm": "tdes", "size": "16", "next": app.On})
	d.do("acos rotate")
	known, err := keyring.Generations(d.Desk.Desk, "transit")
	must(t, err)
	want(t, "both in the HSM", len(known) == 2 && known[0].HSM != nil && known[1].HSM != nil, true)
	d.use(master, issuing)
	d.do("acos load")
	d.do("acos inject")
	d.use(master, office)
	d.do("acos inject")
	d.use(issuing, card)
	d.do("acos rekey")
	d.use(office, card)
	d.do("acos check")
	want(t, "balance", d.balance(), "4.00")
}
