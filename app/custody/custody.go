// Package custody has the jobs with which an administrator answers for keys:
// ceremonies, export in key blocks, HSMs, rotation and destruction. The keys
// themselves, and the rules on their use, are the key ring's.
package custody

import (
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/keyring"
)

// The headings under which the Keys screen lists the jobs.
const (
	addGroup  = "Add a key"
	lifeGroup = "Look after keys"
	hsmGroup  = "HSM"
)

// Module offers the jobs, and tells the Desk of rotation dates and of HSMs
// that wait for a PIN.
func Module() app.Module {
	return app.Module{
		Name: "custody",
		Jobs: []app.Job{
			ceremonyJob(), showJob(), rotateJob(), scheduleJob(), stateJob(), exportJob(), destroyJob(), recordJob(), rotationsJob(),
			hsmAddJob(), hsmMoveJob(), signInJob(),
		},
		Notices: func(d *app.Desk) ([]app.Notice, error) {
			list, err := keyring.List(d)
			return append(rotationNotices(d, list), signInNotices(d, list)...), err
		},
		Train: func(t app.Trainer) error {
			_, err := t.Perform("key generate", app.Values{"name": "training-kbpk", "usage": keyring.KBPK, "algorithm": "aes", "size": "32"})
			return err
		},
	}
}

func keyField() app.Field {
	field := keyring.Field("name", "Key", "A key in the vault.")
	field.Positional = true
	return field
}

func generationField() app.Field {
	return app.Field{Name: "generation", Label: "Generation", Help: "Needed only when the key has several.", Kind: app.Number, Min: 1, Optional: true}
}

// history is all generations of one key, oldest first.
type history []keyring.Info

func historyOf(r *app.Run) (history, error) { return keyring.Generations(r.Desk, r.In["name"]) }

func (h history) newest() keyring.Info { return h[len(h)-1] }

// chosen returns the generation that the operator means. It never picks one
// of several for them.
func chosen(r *app.Run) (keyring.Info, history, error) {
	all, err := historyOf(r)
	if err != nil {
		return keyring.Info{}, nil, err
	}
	number := r.In.Int("generation")
	candidates := slices.DeleteFunc(slices.Clone(all), func(g keyring.Info) bool {
		return number != g.Generation && (number != 0 || g.State == keyring.Destroyed)
	})
	switch name := r.In["name"]; {
	case len(candidates) > 1:
		err = &app.FieldError{Field: generationField(), Err: fmt.Errorf("the key %q has %d generations: say which", name, len(all))}
	case number > len(all):
		err = fmt.Errorf("the key %q has no generation %d", name, number)
	case len(candidates) == 0 || candidates[0].State == keyring.Destroyed:
		err = fmt.Errorf("%s is destroyed", title(all[max(number, 1)-1], all))
	default:
		return candidates[0], all, nil
	}
	return keyring.Info{}, nil, err
}

// title names a generation in a sentence.
func title(key keyring.Info, all history) string {
	if len(all) == 1 {
		return "the key " + key.Name
	}
	return fmt.Sprintf("generation %d of the key %s", key.Generation, key.Name)
}

// dependantsOf lists what needs one generation. What follows the current
// generation needs this one, unless a newer one is active.
func dependantsOf(d *app.Desk, key keyring.Info, all history) ([]app.Dependant, error) {
	succeeded := slices.ContainsFunc(all[key.Generation:], func(g keyring.Info) bool { return g.State == keyring.Active })
	dependants, err := d.Dependants(key.Name)
	return slices.DeleteFunc(dependants, func(dependant app.Dependant) bool {
		return dependant.Generation != key.Generation && (dependant.Generation != keyring.Current || succeeded)
	}), err
}

func dependantsTable(dependants []app.Dependant) *app.Table {
	if len(dependants) == 0 {
		return nil
	}
	table := &app.Table{Columns: []string{"Depends on the key", "Kind", "Generation"}}
	for _, dependant := range dependants {
		generation := "current"
		if dependant.Generation != keyring.Current {
			generation = fmt.Sprint(dependant.Generation)
		}
		table.Add(dependant.Name, dependant.Kind, generation)
	}
	return table
}

// resultFor shows a generation as it is now.
func resultFor(r *app.Run, key keyring.Info, headline string) (app.Result, error) {
	all, err := keyring.Generations(r.Desk, key.Name)
	if err != nil {
		return app.Result{}, err
	}
	key = all[key.Generation-1]
	return app.Result{Headline: strings.TrimSuffix(app.Sentence(headline), "."), Facts: key.Facts(), JSON: app.JSON(key)}, nil
}
