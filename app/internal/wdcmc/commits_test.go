package wdcmc

import "testing"

func TestACardOrAPaymentTakesTwoCommits(t *testing.T) {
	d := newDesk(t)
	perso, combo := d.make("personalisation"), d.make("combo")
	// The first of each also saves the product and its assumptions.
	second := func(job func()) {
		job()
		before := d.Vault.Commits()
		job()
		equal(t, d.Vault.Commits()-before, 2)
	}
	second(func() { d.issue(perso) })
	d.insert(d.sam, combo)
	second(func() { d.pay("credit", "1") })
}
