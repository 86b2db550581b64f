package acos

import (
	"testing"

	"samdesk/app/internal/acos/keyset"
)

func TestACardOrAPaymentTakesTwoCommits(t *testing.T) {
	d := newDesk(t)
	issuing, topUp := d.newSAM(keyset.Issuing), d.newSAM(keyset.TopUp)
	// The first of each also saves the product and its assumptions.
	second := func(what string, job func()) {
		job()
		before := d.Vault.Commits()
		job()
		want(t, what, d.Vault.Commits()-before, 2)
	}
	for kind := range sampleRows {
		second(kind, func() { d.newCard(issuing, kind) })
	}
	d.use(topUp, d.newCard(issuing, "acos3"))
	second("a top-up", func() { d.do("purse credit", "amount", "1") })
}
