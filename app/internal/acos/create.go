package acos

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/keyring"
	"samdesk/domain/acos6"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// root is one generation of one of a set's two keys: in the key ring already,
// or about to be.
type root struct {
	key   keys.Key
	info  keyring.Info
	draft *keyring.Draft
}

// findRoot takes a key that a ceremony or an import has put there, and
// otherwise generates one.
func findRoot(r *app.Run, plan *app.Plan, name string, number int) (found root, err error) {
	existing, err := keyring.Generations(r.Desk, name)
	if err != nil && !errors.Is(err, keyring.ErrNotFound) {
		return found, err
	}
	origin := "already in the vault"
	if len(existing) >= number {
		found.key, found.info, err = keyring.Open(r.Desk, name, keyring.SAM, number)
	} else {
		origin = "generated now"
		found, err = generateRoot(r, plan, name, number > 1)
	}
	if err != nil {
		return found, err
	}
	if found.info.Algorithm != keys.TDES || found.info.Size < acos6.KeySize {
		return found, fmt.Errorf("the key %q is %s, and a key set needs 3DES of 16 or 24 bytes", name, found.info.Cipher())
	}
	plan.AddFact(fmt.Sprintf("Key %s, generation %d", name, number), origin+", check value "+found.info.KCV)
	return found, nil
}

func generateRoot(r *app.Run, plan *app.Plan, name string, next bool) (root, error) {
	key, err := keys.Generate(r.Random, keys.TDES, acos6.KeySize)
	if err != nil {
		return root{}, err
	}
	draft := &keyring.Draft{Name: name, Usage: keyring.SAM, Origin: "generated", Key: key, Next: next}
	info, warnings, err := draft.Check(r.Desk)
	plan.Warnings = append(plan.Warnings, warnings...)
	return root{key, info, draft}, err
}

// save stores a set with its new keys and whatever else changes, in one commit.
func (s keySet) save(r *app.Run, entry app.Entry, also func(*storage.Tx) error, roots ...root) error {
	return r.Vault.Update(func(tx *storage.Tx) error {
		for _, each := range roots {
			if each.draft == nil {
				continue
			}
			if _, err := each.draft.SaveIn(r, tx); err != nil {
				return err
			}
		}
		if also != nil {
			if err := also(tx); err != nil {
				return err
			}
		}
		r.NoteKeyChange()
		return errors.Join(setTable.Put(tx, s.Name, s), r.Log(tx, entry))
	})
}

type setSummary struct {
	Name        string `json:"name"`
	ID          string `json:"id"`
	Generations []int  `json:"generations"`
}

func numbers(all []keyset.Generation) []int {
	out := make([]int, len(all))
	for i, g := range all {
		out[i] = int(g)
	}
	return out
}

func (s keySet) summary() setSummary { return setSummary{s.Name, s.ID.String(), numbers(s.live())} }

func createJob() app.Job {
	return app.Job{
		Command: "acos create", Title: "Create a key set", Screen: app.SAMsScreen, Group: rotationGroup, Roles: app.Administrators,
		Summary: "Makes the keys that a family of ACOS6-SAMs and their cards share.", Example: "samdesk acos create transit",
		Steps: []app.Step{{
			Title: "Name",
			Text:  "Samdesk generates the two keys of a set, NAME and NAME-transport. To use your own, first add them under Keys with the usage sam.",
			Fields: []app.Field{{
				Name: "name", Label: "Name", Help: "How profiles refer to the key set.", Positional: true,
				Check: func(name string, _ app.Values) error {
					if err := keyring.CheckName(name); err != nil {
						return err
					}
					return keyring.CheckName(keySet{Name: name}.transportKey())
				},
			}},
		}},
		Plan: planCreate,
	}
}

func planCreate(r *app.Run) (*app.Plan, error) {
	set := keySet{Name: r.In["name"], Oldest: 1, Newest: 1}
	if _, taken, err := app.Load(r.Desk, setTable, set.Name); taken || err != nil {
		return nil, cmp.Or(err, fmt.Errorf("the vault already has a key set named %q", set.Name))
	}
	// A key that came from another desk may be in the middle of its life.
	existing, err := keyring.Generations(r.Desk, set.Name)
	if err != nil && !errors.Is(err, keyring.ErrNotFound) {
		return nil, err
	}
	if n := len(existing); n > 1 {
		set.Newest = keyset.Generation(min(n, math.MaxUint8) & math.MaxUint8)
		set.Oldest = set.Newest
		if state := existing[set.Newest-2].State; state == keyring.Active || state == keyring.VerifyOnly {
			set.Oldest--
		}
	}
	plan := &app.Plan{Summary: fmt.Sprintf("The key set %s will be saved in the vault. No SAM changes.", set.Name), Button: "Create the key set"}
	newest, err := findRoot(r, plan, set.Name, int(set.Newest))
	if err != nil {
		return nil, err
	}
	transport, err := findRoot(r, plan, set.transportKey(), 1)
	if err != nil {
		return nil, err
	}
	if set.ID, err = (keyset.Roots{Transport: transport.key}).ID(); err != nil {
		return nil, err
	}
	if other, taken, err := setWithID(r.Desk, set.ID); taken || err != nil {
		return nil, cmp.Or(err, fmt.Errorf("the key set %s has the same transport key, so their SAMs could not be told apart", other.Name))
	}
	plan.Do = func() (app.Result, error) {
		entry := app.Entry{Kind: "key.set-created", Summary: "Key set " + set.Name + " created", Details: plan.Facts}
		if err := set.save(r, entry, nil, newest, transport); err != nil {
			return app.Result{}, err
		}
		next := []app.Action{set.action("Set up a SAM", "acos setup")}
		return app.Result{Headline: entry.Summary, Facts: plan.Facts, JSON: app.JSON(set.summary()), Next: next}, nil
	}
	return plan, nil
}
