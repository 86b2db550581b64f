package vault

import (
	"crypto/hpke"
	"encoding/json"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/storage"
)

func joinJob() app.Job {
	return desksJob(app.Job{
		Command: "desk join", Title: "New till, step 3: open the package",
		Summary: "At the new till: takes in the products and keys that the main desk sealed for it.",
		Example: `samdesk desk join canteen.package --name "Head office" --signer 3F2A-91C4-07BE-55D0-8A13-C6E9-204F-7B68`,
		Steps: app.Ask("Which package?", append([]app.Field{
			{Name: "file", Kind: app.InputFile, Label: "Package file", Help: "The file that the main desk sealed.", Positional: true},
		}, peerFields()...)...),
		Plan: planJoin,
	})
}

func planJoin(r *app.Run) (*app.Plan, error) {
	c, l, err := readOneLine(r.In["file"], packageFile)
	if err != nil {
		return nil, err
	}
	plan := &app.Plan{Summary: "These products and keys will be saved, and opened to this desk's agents.", Button: "Open the package"}
	from, err := meet(r, c, plan)
	if err != nil {
		return nil, err
	}
	if c.Created.Before(from.Package) {
		return nil, fmt.Errorf("this package is from %s, and a later one from %s was already opened here", showTime(c.Created), from.Name)
	}
	from.Package = c.Created
	given, err := unseal(r.Desk, c, l.Sealed)
	if err != nil {
		return nil, err
	}
	var products []product.Opened
	for _, saved := range given.Products {
		opened, err := saved.Load(r.Catalog)
		if err != nil {
			return nil, err
		}
		replaces, err := opened.Replaces(r.Desk)
		if err != nil {
			return nil, err
		}
		if replaces {
			plan.Irreversible = append(plan.Irreversible, app.Irreversible{What: "The saved profile of " + saved.Name + " is replaced.", Implied: true})
		}
		products = append(products, opened)
	}
	plan.Table = given.table()
	plan.Do = func() (app.Result, error) {
		if err := given.unpack(r, from, products); err != nil {
			return app.Result{}, err
		}
		result := c.result("This till now has "+app.Count(len(products), "product")+" from "+from.Name, r.In["file"])
		result.Table = plan.Table
		result.Next = []app.Action{{Label: "Add an agent", Command: "operator add", Values: app.Values{"role": string(app.Agent)}}}
		return result, nil
	}
	return plan, nil
}

// unseal also checks that every key fits this vault.
func unseal(d *app.Desk, c cover, sealed []byte) (given contents, err error) {
	err = d.Vault.View(func(tx *storage.Tx) error {
		key, err := receivingKey(tx)
		if err != nil {
			return err
		}
		plain, err := hpke.Open(key, packageKDF, packageAEAD, packageInfo(c), sealed)
		if err != nil {
			return errors.New("the package was sealed for another desk")
		}
		defer clear(plain)
		if json.Unmarshal(plain, &given) != nil {
			return errors.New("the package's contents cannot be read")
		}
		for _, parcel := range given.Keys {
			err = errors.Join(err, parcel.Fits(d, tx))
		}
		return err
	})
	return given, err
}

// unpack can be repeated, so a run that stops half way is finished by the next.
func (c contents) unpack(r *app.Run, from peer, products []product.Opened) error {
	keysChanged := false
	err := r.Vault.Update(func(tx *storage.Tx) error {
		if err := from.save(r.Desk, tx); err != nil {
			return err
		}
		for _, parcel := range c.Keys {
			changed, err := parcel.Unpack(r, tx, from.Name)
			if err != nil {
				return err
			}
			keysChanged = keysChanged || changed
		}
		return nil
	})
	for i := 0; err == nil && i < len(products); i++ {
		err = products[i].Save(r.Desk)
	}
	if err != nil || !keysChanged {
		return err
	}
	return r.Vault.Compact()
}
