package emvcps

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/storage"
)

// mover changes the keys of one card after another.
type mover struct {
	run     *app.Run
	channel cps.Channel
	from    masters
	to      keyring.Info
	change  cps.KeyChange
	moved   []movedCard
}

type movedCard struct {
	Chip    string `json:"chip"`
	Version string `json:"version"`
	Already bool   `json:"already"`
}

// chipKeys is the KMC that a chip was given. It is saved before the keys are
// sent, and proved afterwards.
type chipKeys struct {
	Serial     string `json:"serial"`
	KMC        string `json:"kmc"`
	Generation int    `json:"generation"`
	// Answers repeat the change.
	Answers app.Values `json:"answers,omitempty"`
}

// keyTally counts the cards that were moved to a generation of a KMC.
type keyTally struct {
	KMC        string `json:"kmc"`
	Generation int    `json:"generation"`
	Cards      int    `json:"cards"`
}

var (
	unprovedTable = storage.Table[chipKeys]{In: storage.Issuing, Name: "cps-unproved-keys"}
	tallyTable    = storage.Table[keyTally]{In: storage.Issuing, Name: "cps-moved-cards"}
)

func (m *mover) facts() []app.Fact {
	facts := []app.Fact{
		{Name: "Old keys", Value: describeKey(m.from.named.Info, m.channel.Scheme)},
		{Name: "New keys", Value: describeKey(m.to, m.change.Scheme)},
	}
	if m.change.KMCID != nil {
		facts = append(facts, app.Fact{Name: "New identifier", Value: hexOf(m.change.KMCID)})
	}
	return facts
}

func (m *mover) moveAll() (app.Result, error) {
	r := m.run
	var present readers.Reader
	var err error
	for prompt := "Insert a card."; err == nil && len(m.moved) < r.In.Int("count"); prompt = "Take the card out and insert the next one." {
		r.Progress(len(m.moved), r.In.Int("count"))
		var cancelled error
		if present, cancelled = r.AwaitCard(r.In["reader"], present, prompt); cancelled != nil {
			break
		}
		err = r.Hold(r.In["reader"], m.channel.Dialect(), m.move)
		if r.Attended && errors.Is(err, issue.ErrUnsuitable) {
			r.Warn(err.Error())
			err = nil
		}
	}
	result := app.Result{Headline: app.Count(len(m.moved), "card") + " on the new keys", Facts: m.facts(), JSON: app.JSON(m.moved)}
	if len(m.moved) > 0 {
		result.Table = &app.Table{Columns: []string{"Chip", "Key version", "Keys"}}
	}
	for _, card := range m.moved {
		result.Table.Add(card.Chip, card.Version, map[bool]string{false: "changed and proved", true: "there already, and proved"}[card.Already])
	}
	return result, err
}

func (m *mover) move(card apdu.Card) error {
	v, err := arrive(m.run, card, m.channel, m.from)
	if err != nil {
		return &app.Problem{Card: app.Unchanged, Err: err}
	}
	// The serial number is the part of KEYDATA that the change leaves as it is.
	intent := chipKeys{KMC: m.to.Name, Generation: m.to.Generation, Answers: maps.Clone(m.run.In)}
	changed, err := v.device(func(keyData []byte) error {
		intent.Serial, intent.Answers["count"] = serialOf(keyData), "1"
		return m.run.Vault.Update(func(tx *storage.Tx) error { return unprovedTable.Put(tx, intent.Serial, intent) })
	}).ChangeKeys(card, m.change)
	switch {
	case err != nil && v.begun:
		return m.failed(v, intent, err)
	case err != nil:
		return &app.Problem{Card: app.Unchanged, Err: v.explain(err)}
	}
	v.learn(changed.KeyData)
	moved := movedCard{Chip: hexOf(changed.KeyData), Version: hexOf([]byte{changed.Version}), Already: changed.Already}
	if err := errors.Join(v.count(nil), m.proved(serialOf(changed.KeyData), moved)); err != nil {
		return &app.Problem{What: "The card has the new keys, but the vault could not record that", Card: app.Changed, Err: err}
	}
	m.moved = append(m.moved, moved)
	m.run.Say("Chip " + moved.Chip + " has the new keys.")
	return nil
}

func serialOf(keyData []byte) string {
	_, serial := cps.Outcome{KeyData: keyData}.Chip()
	return hexOf(serial)
}

func (m *mover) proved(serial string, card movedCard) error {
	return m.run.Vault.Update(func(tx *storage.Tx) error {
		_, awaited, err := unprovedTable.Get(tx, serial)
		if err != nil || !awaited {
			return err
		}
		id := fmt.Sprint(m.to.Name, " ", m.to.Generation)
		tally, _, err := tallyTable.Get(tx, id)
		return errors.Join(err,
			unprovedTable.Delete(tx, serial),
			tallyTable.Put(tx, id, keyTally{m.to.Name, m.to.Generation, tally.Cards + 1}),
			m.run.Log(tx, app.Entry{
				Kind: "card.keys", Card: "EMV chip " + card.Chip, Details: m.facts(),
				Summary: "Secure channel keys changed to " + m.to.Name + ", version " + card.Version,
			}))
	})
}

// failed leaves the intent standing unless the card refused the new keys.
func (m *mover) failed(v *visit, intent chipKeys, cause error) error {
	problem := &app.Problem{
		What: "The change of keys is in doubt", Card: app.MaybeChanged, Err: cause, Next: []app.Action{intent.repeat()},
		Advice: "Run the same change again with this card: it is recognised whichever keys it has.",
	}
	entry := app.Entry{Kind: "card.keys", Card: v.guard().Card, Outcome: app.InDoubt, Details: m.facts()}
	_, refused := apdu.StatusOf(cause)
	if refused = refused && !errors.Is(cause, cps.ErrUnproved); refused {
		problem = &app.Problem{What: "The card refused the new keys", Card: app.Unchanged, Err: cause, Advice: "Try the other method, or another key version."}
		entry.Outcome = app.Failed
	}
	entry.Summary = problem.What
	err := m.run.Vault.Update(func(tx *storage.Tx) error {
		if refused {
			return errors.Join(unprovedTable.Delete(tx, intent.Serial), m.run.Log(tx, entry))
		}
		return m.run.Log(tx, entry)
	})
	if err != nil {
		m.run.Warn("The failure could not be recorded: " + err.Error())
	}
	return problem
}

func (c chipKeys) repeat() app.Action {
	return app.Action{Label: "Check this card", Command: keyChangeCommand, Values: c.Answers}
}

// keyChanges returns the changes that are in doubt and the cards that were moved.
func keyChanges(d *app.Desk) (unproved []chipKeys, tallies []keyTally, err error) {
	if !d.May(app.Issuers) {
		return nil, nil, nil
	}
	unproved, unprovedErr := app.LoadAll(d, unprovedTable)
	tallies, err = app.LoadAll(d, tallyTable)
	slices.SortFunc(unproved, func(a, b chipKeys) int { return cmp.Compare(a.Serial, b.Serial) })
	slices.SortFunc(tallies, func(a, b keyTally) int { return cmp.Or(cmp.Compare(a.KMC, b.KMC), a.Generation-b.Generation) })
	return unproved, tallies, errors.Join(unprovedErr, err)
}

func notices(d *app.Desk) (all []app.Notice, err error) {
	unproved, _, err := keyChanges(d)
	for _, chip := range unproved {
		all = append(all, app.Notice{
			Severity: app.Warning, Title: "Keys in doubt: EMV chip with serial number " + chip.Serial,
			Text: "Its change to the key " + chip.KMC + " was interrupted.", Actions: []app.Action{chip.repeat()},
		})
	}
	return all, err
}

func dependants(d *app.Desk, key string) (all []app.Dependant, err error) {
	unproved, tallies, err := keyChanges(d)
	for _, chip := range unproved {
		if chip.KMC == key {
			all = append(all, app.Dependant{Kind: "cards", Name: "EMV chip " + chip.Serial + ", in doubt", Generation: chip.Generation})
		}
	}
	for _, tally := range tallies {
		if tally.KMC == key {
			all = append(all, app.Dependant{Kind: "cards", Name: app.Count(tally.Cards, "EMV card") + " moved to it", Generation: tally.Generation})
		}
	}
	return all, err
}

func rotations(d *app.Desk) (all []app.Rotation, err error) {
	unproved, tallies, err := keyChanges(d)
	for _, tally := range tallies {
		status := fmt.Sprintf("%s moved to generation %d", app.Count(tally.Cards, "blank card"), tally.Generation)
		all = append(all, app.Rotation{System: systemTitle, Subject: tally.KMC, Status: status})
	}
	for _, chip := range unproved {
		all = append(all, app.Rotation{System: systemTitle, Subject: chip.KMC, Status: "Chip " + chip.Serial + " is in doubt", Behind: 1})
	}
	return all, err
}
