package wdcmc

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/apdu"
	"samdesk/domain/wdcmc"
)

// held is a SAM in a reader, whose authentications are guarded.
type held struct {
	*wdcmc.SAM
	// label is zero on a blank SAM, and rec on one that this vault does not know.
	label wdcmc.Label
	rec   record
	known bool
}

func (h *held) blank() bool { return h.label.Stage <= wdcmc.Labelled }

func (h *held) name() string {
	if h.blank() {
		return "a blank " + system + " SAM"
	}
	return nameOf(h.label)
}

// identify reads a SAM's label and record, and refuses one that is lost.
func identify(r *app.Run, card apdu.Card) (*held, error) {
	h := &held{SAM: &wdcmc.SAM{Card: card}}
	h.Guard = func(c wdcmc.Credential, try func() error) error { return h.guard(r, c, try) }
	var err error
	if h.label, err = h.ReadLabel(); err != nil && !errors.Is(err, wdcmc.ErrBlank) {
		return nil, err
	}
	if h.label.Stage == 0 {
		return h, nil
	}
	if h.rec, h.known, err = findRecord(r.Desk, h.label.Serial.String()); err == nil && h.rec.State == fleet.Lost {
		err = h.rec.CheckInUse()
	}
	return h, err
}

// counter names a retry counter. Blank SAMs cannot be told apart, so they
// share one, which errs on the side of asking.
func (h *held) counter(c wdcmc.Credential) app.Guard {
	g := app.Guard{Card: h.name(), Secret: string(c), Tries: wdcmc.Tries, Counts: func(err error) bool {
		_, wrong := apdu.TriesLeft(err)
		return wrong || errors.Is(err, apdu.Blocked)
	}}
	if h.blank() {
		g.Secret = "transport key"
	} else if c == wdcmc.Key00 {
		g.Secret = "card master key"
	}
	if slices.Contains(h.rec.Blocked, c) {
		g.Left = new(0)
	}
	return g
}

// guard counts failures, and notes when a PIN becomes blocked or works again.
func (h *held) guard(r *app.Run, c wdcmc.Credential, try func() error) error {
	err := r.Authenticate(h.counter(c), try)
	left, wrong := apdu.TriesLeft(err)
	blocked := errors.Is(err, apdu.Blocked) || wrong && left == 0
	if c != wdcmc.Key00 && h.known && (blocked || wrong || err == nil) && blocked != slices.Contains(h.rec.Blocked, c) {
		return errors.Join(err, h.save(r.Desk, app.Entry{}, func(rec *record) { rec.setBlocked(c, blocked) }))
	}
	return err
}

func (d *detail) setBlocked(c wdcmc.Credential, blocked bool) {
	if d.Blocked = slices.DeleteFunc(d.Blocked, func(other wdcmc.Credential) bool { return other == c }); blocked {
		d.Blocked = append(d.Blocked, c)
	}
}

// save edits the SAM's record, in the vault and here.
func (h *held) save(d *app.Desk, entry app.Entry, edit func(*record), also ...commit) error {
	if err := save(d, h.label, entry, edit, also...); err != nil {
		return err
	}
	var err error
	h.rec, h.known, err = findRecord(d, h.label.Serial.String())
	return err
}

// ready refuses a SAM that is blank, unfinished or retired.
func (h *held) ready() error {
	switch {
	case h.blank():
		return &app.Problem{What: "The SAM is blank", Card: app.Unchanged, Advice: "Create a SAM from it first, or insert the one that you meant."}
	case h.label.Stage != wdcmc.Finished || h.rec.State == fleet.InPreparation:
		problem := &app.Problem{What: h.name() + " is unfinished", Card: app.Unchanged, Advice: "Run the job that began it again."}
		if h.rec.Resume != nil {
			problem.Next = []app.Action{*h.rec.Resume}
		}
		return problem
	}
	return h.rec.CheckInUse()
}

// is refuses a SAM other than the one with a serial, if one is given.
func (h *held) is(serial string) error {
	if serial == "" || !h.blank() && serial == h.label.Serial.String() {
		return nil
	}
	return &app.Problem{What: fmt.Sprintf("The reader holds %s, not SAM %s", h.name(), serial), Card: app.Unchanged, Advice: "Insert that SAM."}
}

// holdSAM lends use the SAM in the reader that a field names.
func holdSAM(r *app.Run, field string, use func(*held) error) error {
	return r.Hold(r.In[field], wdcmc.SAMDialect(), func(card apdu.Card) error {
		h, err := identify(r, card)
		if err != nil {
			problem := &app.Problem{What: fmt.Sprintf("The card in %q cannot be used", r.In[field]), Card: app.Unchanged, Err: err}
			if errors.Is(err, wdcmc.ErrNotSAM) {
				problem.Advice = "Put the SAM there, or choose the reader that holds it."
			}
			return problem
		}
		return use(h)
	})
}

// holdPair lends use a finished Master SAM and another SAM. The other is taken
// first, as everywhere, so that two jobs cannot wait for each other.
func holdPair(r *app.Run, use func(master, sam *held) error) error {
	return holdSAM(r, samField, func(sam *held) error {
		return holdSAM(r, masterField, func(master *held) error {
			if master.blank() || master.label.Type != wdcmc.MasterSAM {
				return &app.Problem{
					What: fmt.Sprintf("%q holds %s, not a Master SAM", r.In[masterField], master.name()), Card: app.Unchanged,
					Advice: "Put the Master SAM there, or name the readers the other way round.",
				}
			}
			if err := master.ready(); err != nil {
				return err
			}
			return use(master, sam)
		})
	})
}

// holdLink lends use a finished SAM with its link to the Master SAM. serial,
// if given, is the only SAM that will do.
func holdLink(r *app.Run, serial string, use func(*held, *wdcmc.Link) error) error {
	return holdPair(r, func(master, sam *held) error {
		if err := sam.is(serial); err != nil {
			return err
		}
		if err := sam.ready(); err != nil {
			return err
		}
		link, err := wdcmc.NewLink(master.SAM, sam.SAM)
		if err != nil {
			return &app.Problem{Card: app.Unchanged, Advice: "Insert the Master SAM of key family " + sam.label.Family.String() + ".", Err: err}
		}
		return use(sam, link)
	})
}

// inspectLink is holdLink for a plan, which only looks.
func inspectLink(r *app.Run) (sam *held, f family, err error) {
	err = holdLink(r, r.In[serialField], func(h *held, _ *wdcmc.Link) error {
		sam = h
		f, err = familyOf(r.Desk, h.label)
		return err
	})
	return sam, f, err
}

// unchanged says of an error that it came before any write.
func unchanged(err error) error {
	if err == nil {
		return nil
	}
	return &app.Problem{Card: app.Unchanged, Err: err}
}

// failed records and explains a job that stopped after it began to write.
func failed(r *app.Run, label wdcmc.Label, kind string, problem *app.Problem) error {
	problem.Card = app.AfterWrite(problem.Err)
	entry := app.Entry{Kind: kind, Outcome: app.Failed, Summary: app.Sentence(problem.What) + " " + app.Explain(problem.Err).What}
	if problem.Card == app.MaybeChanged {
		entry.Outcome = app.InDoubt
	}
	if err := save(r.Desk, label, entry, func(*record) {}); err != nil {
		r.Warn("The failure could not be recorded: " + err.Error())
	}
	return problem
}

// summary is a SAM in a result's JSON: as in `sam list`, with its keys' state.
type summary struct {
	fleet.SAM
	Family   wdcmc.ID `json:"family"`
	Unlocked []string `json:"unlocked_sets,omitempty"`
}

// result sums up a SAM as its record now stands.
func result(d *app.Desk, headline, serial string) (app.Result, error) {
	rec, _, err := findRecord(d, serial)
	shown := summary{SAM: rec.SAM, Family: rec.Family}
	shown.Detail = nil
	for _, set := range rec.Usable {
		shown.Unlocked = append(shown.Unlocked, set.String())
	}
	return app.Result{Headline: headline, Facts: factsNamed(rec.Facts(), "Holder", "State", "Keys", "Key family"), JSON: app.JSON(shown)}, err
}

func factsNamed(facts []app.Fact, names ...string) []app.Fact {
	return slices.DeleteFunc(facts, func(f app.Fact) bool { return !slices.Contains(names, f.Name) })
}
