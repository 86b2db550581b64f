package vault

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// A peer is another desk whose signature this one accepts.
type peer struct {
	Fingerprint string    `json:"fingerprint"`
	Name        string    `json:"name"`
	Desks       []uint32  `json:"desks"`
	Since       time.Time `json:"since"`
	// Merged is the last entry of its history that was merged here, and Package the date of its last package.
	Merged  uint64    `json:"merged"`
	Package time.Time `json:"package,omitzero"`

	known bool
}

var peers = storage.Table[peer]{In: storage.Admin, Name: "other desks"}

func desksJob(job app.Job) app.Job {
	job.Screen, job.Group, job.Roles = app.SettingsScreen, deskGroup, app.Administrators
	return job
}

func peerFields() []app.Field {
	return []app.Field{
		signerField("What the other desk shows in its list of desks. Without it, you are asked to confirm a new desk's."),
		{Name: "name", Label: "The other desk's name", Help: `What to call it here, such as "Canteen".`, Optional: true},
	}
}

// meet returns the desk that signed a file, and adds to plan what it takes to trust one that is new.
func meet(r *app.Run, c cover, plan *app.Plan) (peer, error) {
	if err := c.signedBy(r.In["signer"]); err != nil {
		return peer{}, err
	}
	if c.Training != r.Training {
		return peer{}, errors.New("a training desk and a real one never exchange files")
	}
	all, err := app.LoadAll(r.Desk, peers)
	if err != nil {
		return peer{}, err
	}
	own := r.Vault.Identity()
	all = append(all, peer{Fingerprint: fingerprint(own.Public), Name: "this desk", Desks: append(slices.Clone(own.Former), own.Desk)})
	p := peer{Fingerprint: fingerprint(c.Signer), Name: "desk " + shortFingerprint(c.Signer), Since: r.Now()}
	for _, other := range all {
		if other.Fingerprint == p.Fingerprint {
			p, p.known = other, true
		} else if slices.ContainsFunc(c.Desks, func(n uint32) bool { return slices.Contains(other.Desks, n) }) {
			return peer{}, fmt.Errorf("the file claims a desk number that belongs to %s", other.Name)
		}
	}
	p.Name = cmp.Or(r.In["name"], p.Name)
	p.Desks = slices.Compact(slices.Sorted(slices.Values(slices.Concat(p.Desks, c.Desks))))
	plan.AddFact("Other desk", p.Name)
	plan.AddFact("Its fingerprint", p.Fingerprint)
	if !p.known && r.In["signer"] == "" {
		plan.Confirm("Desk " + p.Fingerprint + " is trusted from now on. Have its administrator read you that fingerprint from its list of desks.")
	}
	return p, nil
}

func (p peer) isThis(d *app.Desk) bool {
	return p.Fingerprint == fingerprint(d.Vault.Identity().Public)
}

func (p peer) save(d *app.Desk, tx *storage.Tx) error {
	if p.isThis(d) {
		return nil
	}
	if !p.known {
		entry := app.Entry{Kind: "desk.trusted", Summary: "Now trusting " + p.Name, Details: []app.Fact{{Name: "Fingerprint", Value: p.Fingerprint}}}
		if err := d.Log(tx, entry); err != nil {
			return err
		}
	}
	return peers.Put(tx, p.Fingerprint, p)
}

func listPeers(d *app.Desk) ([]peer, error) {
	all, err := app.LoadAll(d, peers)
	slices.SortFunc(all, func(a, b peer) int { return cmp.Or(strings.Compare(a.Name, b.Name), a.Since.Compare(b.Since)) })
	return append([]peer{}, all...), err
}

func listDesksJob() app.Job {
	return desksJob(app.Job{
		Command: "desk list", Title: "List the desks", Summary: "Shows this desk's fingerprint and the desks that it trusts.",
		Example: "samdesk desk list",
		Do: func(r *app.Run) (app.Result, error) {
			all, err := listPeers(r.Desk)
			if err != nil {
				return app.Result{}, err
			}
			own := fingerprint(r.Vault.Identity().Public)
			result := app.Result{Headline: "This desk trusts " + app.Count(len(all), "other desk"), JSON: app.JSON(struct {
				Fingerprint string `json:"fingerprint"`
				Desk        uint32 `json:"desk"`
				Others      []peer `json:"others"`
			}{own, r.Vault.DeskID(), all})}
			result.AddFact("This desk's fingerprint", own)
			result.AddFact("Desk number", fmt.Sprintf("%08X", r.Vault.DeskID()))
			if len(all) > 0 {
				result.Table = &app.Table{Columns: []string{"Name", "Fingerprint", "Merged up to entry"}}
			}
			for _, p := range all {
				result.Table.Add(p.Name, p.Fingerprint, strconv.FormatUint(p.Merged, 10))
			}
			return result, nil
		},
	})
}

func forgetJob() app.Job {
	return desksJob(app.Job{
		Command: "desk forget", Title: "Stop trusting a desk", Summary: "Stops accepting a desk's signature. What was merged from it stays.",
		Example: "samdesk desk forget 3F2A-91C4-07BE-55D0-8A13-C6E9-204F-7B68",
		Steps: app.Ask("Which desk?", app.Field{
			Name: "desk", Kind: app.OneOf, Label: "Desk", Help: "A trusted desk, by its fingerprint.", Positional: true,
			Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
				all, err := listPeers(d)
				return app.ChoicesOf(all, func(p peer) app.Choice { return app.Choice{Value: p.Fingerprint, Label: p.Name} }), err
			},
		}),
		Plan: func(r *app.Run) (*app.Plan, error) {
			p, _, err := app.Load(r.Desk, peers, r.In["desk"])
			done := app.Entry{Kind: "desk.forgotten", Summary: "No longer trusting " + p.Name}
			return &app.Plan{
				Summary: "Files from " + p.Name + " will be treated as a stranger's.", Button: "Stop trusting it",
				Warnings: []string{"It keeps any keys that it was given. If it was lost or stolen, rotate them."},
				Do: func() (app.Result, error) {
					if err := r.Vault.Update(func(tx *storage.Tx) error { return errors.Join(peers.Delete(tx, p.Fingerprint), r.Log(tx, done)) }); err != nil {
						return app.Result{}, err
					}
					return app.Result{Headline: done.Summary}, nil
				},
			}, err
		},
	})
}
