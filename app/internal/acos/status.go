package acos

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
)

// standing is how far a set's SAMs and cards have followed it, by this
// vault's records.
type standing struct {
	keySet
	sams []fleet.SAM
	// cards counts those of each generation. An agent sees none.
	cards map[int]int
}

func (s keySet) standing(d *app.Desk) (standing, error) {
	sams, samErr := fleet.List(d, system)
	tallies, tallyErr := fleet.Tallies(d, system)
	now := standing{keySet: s, cards: map[int]int{}}
	now.sams = slices.DeleteFunc(sams, func(sam fleet.SAM) bool { return !sam.InUse() || detailOf(sam).Set != s.Name })
	// The order in which to update them: the issuing SAM last, so that no card
	// gets keys that a till lacks.
	order := []keyset.Template{keyset.Master, keyset.TopUp, keyset.DebitOnly, keyset.Issuing}
	slices.SortStableFunc(now.sams, func(a, b fleet.SAM) int {
		return slices.Index(order, keyset.Template(a.Role)) - slices.Index(order, keyset.Template(b.Role))
	})
	for _, tally := range tallies {
		if tally.Key == s.Name {
			now.cards[tally.Generation] += tally.Cards
		}
	}
	return now, errors.Join(samErr, tallyErr)
}

func allStandings(d *app.Desk) ([]standing, error) {
	sets, err := allSets(d)
	all := make([]standing, len(sets))
	for i, set := range sets {
		var failure error
		all[i], failure = set.standing(d)
		err = errors.Join(err, failure)
	}
	return all, err
}

func (s keySet) current(sam fleet.SAM) bool {
	return slices.EqualFunc(sam.Keys, s.live(), func(h fleet.Holding, g keyset.Generation) bool { return h == s.holding(g) })
}

// behind lists the SAMs that need an update.
func (s standing) behind() []fleet.SAM { return slices.DeleteFunc(slices.Clone(s.sams), s.current) }

// lacking lists the SAMs of those templates that do not have the newest generation.
func (s standing) lacking(templates ...keyset.Template) []fleet.SAM {
	return slices.DeleteFunc(slices.Clone(s.sams), func(sam fleet.SAM) bool {
		return !slices.Contains(templates, keyset.Template(sam.Role)) || slices.Contains(sam.Keys, s.holding(s.Newest))
	})
}

// tillWarning names the tills that would refuse a card of the newest generation.
func (s standing) tillWarning() string {
	var names []string
	for _, sam := range s.lacking(keyset.TopUp, keyset.DebitOnly) {
		names = append(names, strings.TrimSpace(sam.Serial+" "+sam.Holder))
	}
	if len(names) == 0 {
		return ""
	}
	return fmt.Sprintf("Until their SAMs are updated, these tills refuse a purse of generation %d: %s.", s.Newest, strings.Join(names, ", "))
}

func (s standing) oldCards() int {
	total := 0
	for g, n := range s.cards {
		if g != int(s.Newest) {
			total += n
		}
	}
	return total
}

func (s standing) sentence() string {
	return fmt.Sprintf("%d of %s up to date; %s on generation %d, and %d on an older one.",
		len(s.sams)-len(s.behind()), app.Count(len(s.sams), "SAM"), app.Count(s.cards[int(s.Newest)], "card"), s.Newest, s.oldCards())
}

// next is the one step that takes the set further, if there is one.
func (s standing) next() []app.Action {
	switch behind := s.behind(); {
	case len(s.sams) == 0:
		return []app.Action{s.action("Set up a SAM", "acos setup")}
	case len(behind) > 0 && s.sams[0].Role != string(keyset.Master):
		// The others take new keys only from a master, which would be listed first.
		first := s.action("Set up a master SAM", "acos setup")
		first.Values["template"] = string(keyset.Master)
		return []app.Action{first}
	case len(behind) > 0:
		return []app.Action{updateAction(keyset.Template(behind[0].Role), "")}
	case s.rotating() && s.oldCards() > 0:
		return []app.Action{{Label: "Re-key cards", Command: "acos rekey"}, s.action("Retire the old generation", "acos retire")}
	case s.rotating():
		return []app.Action{s.action("Retire the old generation", "acos retire")}
	}
	return nil
}

// updateAction updates the SAM with that serial, or with "" any of its kind.
func updateAction(template keyset.Template, serial string) app.Action {
	if template == keyset.Master {
		return app.Action{Label: "Update the master SAM", Command: "acos load", Values: app.Values{"expect": serial}}
	}
	return app.Action{Label: "Update a SAM from the master", Command: "acos inject", Values: app.Values{"key": allKeys, "expect": serial}}
}

type statusSummary struct {
	setSummary
	SAMs     int      `json:"sams"`
	Behind   []string `json:"sams_behind"`
	Cards    int      `json:"cards"`
	OldCards int      `json:"cards_behind"`
	// ToRekey is given by `acos status` alone, which reads every card's record.
	ToRekey []string `json:"cards_to_rekey,omitempty"`
}

// result shows the set's SAMs, and the given cards as still to be re-keyed.
func (s standing) result(cards []fleet.Card) app.Result {
	summary := statusSummary{s.summary(), len(s.sams), []string{}, s.cards[int(s.Newest)] + s.oldCards(), s.oldCards(), nil}
	result := app.Result{Headline: "Key set " + s.Name, Next: s.next()}
	result.AddFact("Generations in use", generations(s.live()))
	result.AddFact("Progress", s.sentence())
	if len(result.Next) > 0 {
		result.AddFact("Next step", fmt.Sprintf("%s (samdesk %s)", result.Next[0].Label, result.Next[0].Command))
	}
	if len(s.sams)+len(cards) > 0 {
		result.Table = &app.Table{Columns: []string{"SAM or card", "Role or product", "Holder", "Generations", "State"}}
	}
	for _, sam := range s.sams {
		state := "up to date"
		if !s.current(sam) {
			state, summary.Behind = "needs an update", append(summary.Behind, sam.Serial)
		}
		result.Table.Add(sam.Serial, sam.Role, sam.Holder, sam.Generations(), state)
	}
	for i, card := range cards {
		if summary.ToRekey = append(summary.ToRekey, card.Label); i < mostShown {
			result.Table.Add(card.Label, card.Product, "", fmt.Sprint(s.Oldest), "needs re-keying")
		}
	}
	result.JSON = app.JSON(summary)
	return result
}

func statusJob() app.Job {
	job := setJob("acos status", "Show a rotation", "Shows which SAMs and cards of a key set are up to date, and the next step.", nil)
	job.Roles, job.Plan = app.Issuers, nil
	job.Do = func(r *app.Run) (app.Result, error) {
		set, err := setNamed(r.Desk, r.In["key-set"])
		if err != nil {
			return app.Result{}, err
		}
		now, err := set.standing(r.Desk)
		var cards []fleet.Card
		if err == nil && set.rotating() {
			cards, err = fleet.CardsNeeding(r.Desk, set.Name, int(set.Oldest))
		}
		return now.result(cards), err
	}
	return job
}
