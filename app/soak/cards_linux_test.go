package soak

import (
	"fmt"
	"slices"

	"samdesk/app/issue"
)

// walletSize is how many purses of a product are in use. Older ones lie on the shelf.
const walletSize = 20

// office is the people at the desk. They act on what Samdesk tells them.
type office struct {
	*rig
	folder string
	lines  []*line
	acos   struct{ master, issuing, till *chip }
	wdcmc  struct {
		master, personalisation, till *chip
		rotated                       bool
	}
	sams []*chip
	keys keyBook
	// agenda is the administrator's next steps.
	agenda []func()
}

// line is the cards of one product.
type line struct {
	*product
	// rows is the length of the list, which keeps its issued rows.
	rows int
	// cards are all that were not destroyed; wallet are those in use.
	cards, wallet []*chip
	aside         []heldCard
}

// heldCard was put aside with its row held.
type heldCard struct {
	card *chip
	ref  string
}

func (o *office) issueJob(l *line, card *chip) job {
	j := l.issue(o.t, o.folder, l.rows)
	switch l.product {
	case transitPurse:
		return j.with(card, o.acos.issuing)
	case metroCard:
		return j.with(card, o.wdcmc.personalisation, o.wdcmc.master)
	}
	return j.with(card)
}

func (o *office) tillJob(l *line, card *chip, command string, pairs ...string) job {
	return l.job(command, pairs...).with(card, map[*product]*chip{transitPurse: o.acos.till, metroCard: o.wdcmc.till}[l.product])
}

// issueCard takes a blank card, and stays with it until it is issued or its row is held.
func (o *office) issueCard(l *line) {
	card := o.blank(l.chip)
	l.rows, l.cards = l.rows+1, append(l.cards, card)
	for !o.run(o.issueJob(l, card)).ok() {
		for _, row := range o.ask(askDesk).Held {
			if row.Product == l.name && !slices.ContainsFunc(l.aside, func(h heldCard) bool { return h.ref == row.Ref }) {
				l.aside = append(l.aside, heldCard{card, row.Ref})
				return
			}
		}
		if o.contents(card).row != "" {
			break // The program was killed after it had recorded the card.
		}
	}
	o.handOut(l, card)
}

func (o *office) handOut(l *line, card *chip) {
	if o.contents(card).row == "" {
		o.t.Fatalf("job %d: a %s counts as issued, and has no row on it", o.jobs, l.name)
	}
	if l.product == staffCard {
		return
	}
	if l.wallet = append(l.wallet, card); len(l.wallet) > walletSize {
		o.insist(o.tillJob(l, l.wallet[0], "purse balance"))
		l.wallet = l.wallet[1:]
	}
}

// tidy finishes each card that was put aside, or destroys it and decides its row.
func (o *office) tidy(l *line) {
	for _, held := range l.aside {
		if l.product == staffCard || o.random.IntN(4) == 0 {
			l.cards = slices.DeleteFunc(l.cards, func(c *chip) bool { return c == held.card })
			decision := []string{"retry", "retry", "skip"}[o.random.IntN(3)]
			o.insist(newJob("batch decide", "row", held.ref, "decision", decision, "reason", "card destroyed"))
			continue
		}
		for slices.ContainsFunc(o.ask(askDesk).Held, func(row issue.HeldRow) bool { return row.Ref == held.ref }) {
			o.run(o.issueJob(l, held.card))
		}
		o.counts["held cards finished"]++
		o.handOut(l, held.card)
	}
	l.aside = nil
}

// serveHolder makes a payment. One in doubt is left for the card's next visit.
func (o *office) serveHolder(l *line) {
	if len(l.wallet) == 0 {
		o.issueCard(l)
		return
	}
	const most, wellOff = 2000, 15000
	card := l.wallet[o.random.IntN(len(l.wallet))]
	amount, balance := 1+o.random.IntN(most), o.contents(card).balance
	switch {
	case amount > balance && o.random.IntN(8) == 0:
		if o.try(o.tillJob(l, card, "purse debit", "amount", decimal(amount))).ok() || o.contents(card).balance != balance {
			o.t.Fatalf("job %d: a purse with %s paid %s", o.jobs, decimal(balance), decimal(amount))
		}
	case amount > balance, balance < wellOff && o.random.IntN(3) == 0:
		o.pay(o.tillJob(l, card, "purse credit", "amount", decimal(amount)), amount)
	case o.pay(o.tillJob(l, card, "purse debit", "amount", decimal(amount)), -amount):
		if l.product == transitPurse && o.random.IntN(3) == 0 {
			o.pay(o.tillJob(l, card, "purse revoke"), amount)
		}
	}
}

// pay reports whether the money moved, and checks that the agent was told the truth.
func (o *office) pay(j job, change int) bool {
	before := o.contents(j.chips[cardSlot]).balance
	result := o.run(j)
	moved := o.contents(j.chips[cardSlot]).balance - before
	if (moved != change && (moved != 0 || result.ok())) || (moved != 0 && !result.ok() && !result.InDoubt) {
		o.t.Fatalf("job %d, %s of %d: the card moved %d, and the agent was told %q", o.jobs, j, change, moved, result.Err)
	}
	if result.InDoubt {
		o.counts[fmt.Sprint("payments cut short, money moved: ", moved != 0)]++
	}
	return moved != 0
}

func decimal(cents int) string { return fmt.Sprintf("%d.%02d", cents/100, cents%100) }
