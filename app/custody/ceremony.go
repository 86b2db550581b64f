package custody

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// ceremony is the record of one: who brought what, but no component.
type ceremony struct {
	Key        keyring.Info `json:"key"`
	Custodians []custodian  `json:"custodians"`
	Witness    string       `json:"witness,omitempty"`
	// Compared says that the key's check value was known beforehand, and matched.
	Compared bool     `json:"compared"`
	Warnings []string `json:"warnings,omitempty"`
}

type custodian struct {
	Name      string `json:"name"`
	KCV       string `json:"kcv"`
	Generated bool   `json:"generated"`
	Compared  bool   `json:"compared"`
	// Parity is "odd" or "not odd" for DES, and empty for AES.
	Parity string `json:"parity,omitempty"`

	component keys.Secret
	form      string
}

var ceremonies = storage.Table[ceremony]{In: storage.Admin, Name: "ceremonies"}

func ceremonyID(key keyring.Info) string { return fmt.Sprint(key.Name, "/", key.Generation) }

func (c *custodian) take(component keys.Secret) error {
	kcv, err := keys.KCV(component)
	c.component, c.KCV = component, fmt.Sprintf("%X", kcv)
	if component.Algorithm() == keys.TDES {
		if c.Parity = "odd"; !keys.HasOddParity(component.Bytes()) {
			c.Parity = "not odd"
		}
	}
	return err
}

// gather takes or generates each custodian's component.
func gather(r *app.Run) ([]custodian, error) {
	custodians := make([]custodian, r.In.Int("custodians"))
	for i := range custodians {
		n := i + 1
		c := custodian{
			Name: r.In[of(n, "custodian")], Generated: r.In[of(n, "source")] == sourceGenerate,
			Compared: r.In[of(n, "kcv")] != "", form: r.In[of(n, "form")],
		}
		component, err := componentIn(r.In, n)
		if c.Generated {
			component, err = keys.Generate(r.Random, keys.Algorithm(r.In["algorithm"]), r.In.Int("size"))
		}
		if err == nil {
			err = c.take(component)
		}
		if err != nil {
			return nil, err
		}
		custodians[i] = c
	}
	return custodians, nil
}

// combine gives a DES key odd parity, which the XOR of two good components lacks.
func combine(custodians []custodian) (keys.Secret, error) {
	components := make([]keys.Secret, len(custodians))
	for i, c := range custodians {
		components[i] = c.component
	}
	key, err := keyring.Combine(components...)
	if err != nil || key.Algorithm() != keys.TDES {
		return key, err
	}
	return keys.New(keys.TDES, keys.OddParity(key.Bytes()))
}

func planCeremony(r *app.Run) (*app.Plan, error) {
	custodians, err := gather(r)
	if err != nil {
		return nil, err
	}
	c := ceremony{Custodians: custodians, Witness: r.In["witness"], Compared: r.In["kcv"] != ""}
	key, err := combine(custodians)
	if err == nil {
		err = keyring.ExpectKCV(key, r.In["kcv"])
	}
	if err != nil {
		return nil, &app.Problem{
			What: "The components do not make the key", Err: err, Table: c.table(),
			Advice: "Nothing was saved. Each custodian should compare their check value with their form.",
		}
	}
	draft := keyring.DraftOf(r.In, "from a ceremony of "+c.names(), key)
	if c.Key, c.Warnings, err = draft.Check(r.Desk); err != nil {
		return nil, err
	}
	c.Warnings = append(c.Warnings, c.doubts(r.Training)...)
	plan := &app.Plan{
		Summary: "The components are combined, and only the whole key is saved in the vault.",
		Facts:   append(c.Key.Facts(), c.comparison()), Table: c.table(), Warnings: c.Warnings, Button: "Save the key",
		Do: func() (app.Result, error) { return c.conclude(r, draft) },
	}
	if allEntered(r.In) && !c.Compared {
		plan.Confirm("The key is saved with the check value " + c.Key.KCV + ", which was compared with no expected one (--kcv).")
	}
	return plan, nil
}

// doubts lists what an auditor would question.
func (c ceremony) doubts(training bool) (doubts []string) {
	var folders []string
	for i, each := range c.Custodians {
		if flaw := keyring.Flaw(each.component); flaw != "" && !training {
			doubts = append(doubts, fmt.Sprintf("Component %d %s, so it hides nothing from the other custodians.", i+1, flaw))
		}
		if each.Parity == "not odd" {
			doubts = append(doubts, fmt.Sprintf("Component %d does not have odd DES parity. A digit may be mistyped.", i+1))
		}
		if each.Generated {
			folders = append(folders, filepath.Dir(each.form))
		}
	}
	if slices.Sort(folders); len(slices.Compact(slices.Clone(folders))) < len(folders) {
		doubts = append(doubts, "Component forms are saved in the same folder, and whoever reads them all has the key.")
	}
	return doubts
}

// conclude writes the forms first, so that no key is saved whose components are lost.
func (c ceremony) conclude(r *app.Run, draft keyring.Draft) (app.Result, error) {
	var forms []string
	undo := func(err error) (app.Result, error) {
		for _, form := range forms {
			err = errors.Join(err, os.Remove(form))
		}
		return app.Result{}, &app.Problem{What: "The key was not saved", Err: err}
	}
	for i, each := range c.Custodians {
		if each.Generated {
			if err := r.WriteFile(each.form, c.form(r.Desk, i).Write); err != nil {
				return undo(err)
			}
			forms = append(forms, each.form)
		}
	}
	err := r.Vault.Update(func(tx *storage.Tx) (err error) {
		if c.Key, err = draft.SaveIn(r, tx); err != nil {
			return err
		}
		return errors.Join(ceremonies.Put(tx, ceremonyID(c.Key), c), r.Log(tx, c.entry()))
	})
	if err != nil {
		return undo(err)
	}
	result := c.result("Key " + c.Key.Name + " saved")
	if len(forms) > 0 {
		result.AddFact("Forms to print and erase", strings.Join(forms, ", "))
	}
	later := []app.Action{{Label: "Print the record", Command: "key record", Values: app.Values{"name": c.Key.Name}}}
	path := r.In["record"]
	if path == "" {
		result.Next = later
		return result, nil
	}
	if err := r.WriteFile(path, c.record(r.Desk).Write); err != nil {
		return result, &app.Problem{What: "The key is saved, but its record was not written", Err: err, Advice: "Print it with `samdesk key record`.", Next: later}
	}
	result.AddFact("Record to sign", path)
	return result, nil
}
