package emvcps

import (
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/issue"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/storage"
)

// driver personalises cards for the batch engine, from a list or a batch file.
type driver struct {
	channel cps.Channel
	file    cps.File
	masters masters
	log     logBook
	record  func(issue.Item) (cps.Record, error)
	// prove, if set, tries the finished card as a terminal would.
	prove func(apdu.Card, issue.Item) ([]app.Fact, error)
}

func (d *driver) Dialect() apdu.Dialect { return d.channel.Dialect() }

// Issue implements issue.Driver.
func (d *driver) Issue(card apdu.Card, turn *issue.Turn) error {
	v, err := arrive(turn.Run, card, d.channel, d.masters)
	if err != nil {
		return err
	}
	item, err := turn.Next(v.chip)
	if err != nil {
		return err
	}
	record, err := d.record(item)
	if err != nil {
		return err
	}
	device := v.device(func([]byte) error {
		if err := turn.Identify(v.chip); err != nil {
			return err
		}
		return turn.Begin()
	})
	device.CPLC = d.file.CPLC(turn.Run.Now())
	outcome, err := device.Personalise(card, record)
	if err == nil {
		note(turn, v, outcome)
		err = d.proveCard(card, turn, item)
	}

	entry := logRecord{Card: item.Label, Number: item.Number, LogEntry: cps.LogEntry{
		Time: turn.Run.Now(), Device: d.file.DeviceID, Reference: record.Reference, Outcome: outcome,
	}}
	if err != nil {
		entry.fail(err)
	}
	save := func(tx *storage.Tx) error { return d.log.add(tx, entry) }
	turn.WithOutcome(func(tx *storage.Tx, _ bool) error { return save(tx) })
	if _, refused := errors.AsType[*cps.AuthError](err); refused && !v.begun {
		// CPS 4.3.2.10 has this logged too, although no row was begun.
		if err := turn.Run.Vault.Update(save); err != nil {
			turn.Run.Warn("The personalisation log could not be written: " + err.Error())
		}
	}
	return v.explain(err)
}

func (d *driver) proveCard(card apdu.Card, turn *issue.Turn, item issue.Item) error {
	if d.prove == nil {
		return nil
	}
	facts, err := d.prove(card, item)
	for _, fact := range facts {
		turn.Note(fact.Name, fact.Value)
	}
	return err
}

// note adds what the device saw to the card's entry in history.
func note(turn *issue.Turn, v *visit, outcome cps.Outcome) {
	if v.used.key != nil {
		turn.Note("Opened by", describeChannel(v.channel, v.used.Info))
	}
	turn.Note("Read back", app.Count(outcome.Compared, "item"))
	for _, result := range outcome.Results {
		if result.OtherFCI {
			turn.Note("FCI differs from DGI 9102", hexOf(result.AID))
			turn.Run.Warn("Application " + hexOf(result.AID) + " answers SELECT with other data than DGI 9102 gave it. Check the name that a terminal shows.")
		}
		if result.Skipped {
			turn.Note("Personalised earlier", fmt.Sprintf("%X", result.AID))
		}
		if len(result.Rejected) > 0 {
			turn.Note("Rejected as allowed", fmt.Sprintf("%X: %s", result.AID, strings.Trim(fmt.Sprint(result.Rejected), "[]")))
		}
	}
}

// listDriver prepares each row as its card arrives.
type listDriver struct {
	driver
	preparer *emvprofile.Preparer
}

// Driver implements issue.Product.
func (p cardProduct) Driver(r *app.Run, plan *app.Plan) (issue.Driver, error) {
	kmcs, err := openMasters(r.Desk, p.Channel.KMC, p.Channel.Scheme)
	if err != nil {
		return nil, err
	}
	preparer, err := p.Open(r.Desk)
	if err != nil {
		return nil, err
	}
	maker, err := p.recordMaker(r.Desk, preparer)
	if err != nil {
		return nil, err
	}
	d := &listDriver{preparer: preparer, driver: driver{
		channel: p.Channel, file: p.File, masters: kmcs, log: p.logBook(r.In["input"]), record: maker,
	}}
	plan.AddFact("Secure channel", describeChannel(p.Channel, kmcs.named.Info)+", security level "+p.Channel.Level.String())
	plan.Assumes = append(channelAssumptions(p.Channel.Scheme, kmcs.named.Algorithm), p.Assumptions(app.ForIssue)...)
	if p.Proves() {
		plan.AddFact("Proof", "Each card is tried as a terminal would try it")
		d.prove = func(card apdu.Card, item issue.Item) ([]app.Fact, error) { return preparer.Prove(card, item.Row) }
	}
	p.warnOfOverwriting(plan)
	return d, nil
}

func (p cardProduct) warnOfOverwriting(plan *app.Plan) {
	if p.Channel.Overwrite {
		plan.Confirm("The profile allows overwriting: a card that is already personalised loses what it has.")
	}
}

// Review implements issue.Reviewer.
func (d *listDriver) Review(plan *app.Plan, first issue.Item) error {
	return reviewRow(plan, d.preparer, first)
}

// reviewRow adds the assumptions under which a row becomes commands. A list's
// rows all have the same groupings and instructions.
func reviewRow(plan *app.Plan, preparer *emvprofile.Preparer, item issue.Item) error {
	card, err := preparer.Prepare(item.Row)
	if err != nil {
		return fmt.Errorf("row %d: %w", item.Number, err)
	}
	channel := preparer.Channel
	if channel.Method == cps.Direct {
		channel.ShortCommands = true
		assume(plan, keyGroupings, len(card.KeyData) == 0)
	}
	record, err := card.Indirect(channel.Level)
	assumeFor(plan, channel, record)
	return err
}

// Start implements issue.Starter: RSA keys are generated ahead of the cards.
func (d *listDriver) Start(items []issue.Item) (stop func(), err error) {
	return d.preparer.GenerateAhead(len(items)), nil
}

// recordMaker returns what turns a row into a record by the profile's method.
func (p cardProduct) recordMaker(d *app.Desk, preparer *emvprofile.Preparer) (func(issue.Item) (cps.Record, error), error) {
	method := func(card cps.Card) (cps.Record, error) { return card.Indirect(p.Channel.Level) }
	if p.Channel.Method == cps.Direct {
		if p.Channel.KeyVersion == 0 && !p.document.Has("channel.key_data") {
			return nil, p.document.Fault("channel.method", errors.New("the direct method needs key_data, or else the cards' key_version (01 to 6F)"))
		}
		kmcs, err := openMasters(d, p.Channel.KMC, p.Channel.Scheme)
		if err != nil {
			return nil, err
		}
		direct := cps.Preparer{Channel: p.Channel, KMC: kmcs.named.key, CPLC: p.File.CPLC(d.Now()), Random: d.Random}
		id, _ := identifier(kmcs.named.Info)
		copy(direct.KMCID[:], append(id, "\xFF\xFF\xFF\xFF\xFF\xFF"...))
		method = direct.Direct
	}
	return func(item issue.Item) (cps.Record, error) {
		var record cps.Record
		card, err := preparer.Prepare(item.Row)
		if err == nil {
			record, err = method(card)
		}
		if err != nil {
			return record, fmt.Errorf("row %d: %w", item.Number, err)
		}
		return record, nil
	}, nil
}
