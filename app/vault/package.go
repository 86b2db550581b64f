package vault

import (
	"crypto/hpke"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/till"
	"samdesk/storage"
)

// contents is all that a package gives a till.
type contents struct {
	Products []product.Saved  `json:"products"`
	Keys     []keyring.Parcel `json:"keys"`
}

// A package is sealed with HPKE (RFC 9180) to a key that only the till has. ML-KEM-1024 with P-384, SHA-512 and AES-256
// are no weaker than any key that it may carry.
var (
	packageKEM  = hpke.MLKEM1024P384()
	packageKDF  = hpke.HKDFSHA512()
	packageAEAD = hpke.AES256GCM()

	receivingKeys = storage.Table[[]byte]{In: storage.Admin, Name: "package key"}
)

// packageInfo binds the seal to its signer, so that nobody can pass another desk's package off as their own.
func packageInfo(c cover) []byte { return slices.Concat([]byte("samdesk package "), c.Signer) }

func requestJob() app.Job {
	return desksJob(app.Job{
		Command: "desk request", Title: "New till, step 1: ask for a package",
		Summary: "At the new till: writes a request, to which the main desk seals this till's products and keys.",
		Example: "samdesk desk request canteen.request",
		Steps: app.Ask("Where to?", app.Field{
			Name: "file", Kind: app.OutputFile, Label: "Request file", Positional: true, Default: "till.request",
			Help: "Take it to the main desk. It holds no secret.",
		}),
		Do: request,
	})
}

func request(r *app.Run) (app.Result, error) {
	var public []byte
	err := r.Vault.Update(func(tx *storage.Tx) error {
		key, err := receivingKey(tx)
		if errors.Is(err, errNoRequest) {
			r.NoteKeyChange()
			key, err = newReceivingKey(tx)
		}
		if err != nil {
			return err
		}
		public = key.PublicKey().Bytes()
		return r.Log(tx, app.Entry{Kind: "desk.requested", Summary: "Asked for a till package"})
	})
	if err != nil {
		return app.Result{}, err
	}
	var c cover
	err = r.Vault.View(func(tx *storage.Tx) error {
		c = newCover(r.Desk, tx, requestFile)
		return writeSigned(r.Desk, tx, r.In["file"], c, func(add func(line) error) error { return add(line{Recipient: public}) })
	})
	if err != nil {
		return app.Result{}, err
	}
	return c.result("The request is written: take it to the main desk", r.In["file"]), nil
}

var errNoRequest = errors.New("this desk has never asked for a package: begin with step 1 (desk request)")

func receivingKey(tx *storage.Tx) (hpke.PrivateKey, error) {
	seed, found, err := receivingKeys.Get(tx, onlyRecord)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, errNoRequest
	}
	return packageKEM.NewPrivateKey(seed)
}

func newReceivingKey(tx *storage.Tx) (hpke.PrivateKey, error) {
	key, err := packageKEM.GenerateKey()
	if err != nil {
		return nil, err
	}
	seed, err := key.Bytes()
	if err != nil {
		return nil, err
	}
	return key, receivingKeys.Put(tx, onlyRecord, seed)
}

// readOneLine reads a request or a package, which has one line between its cover and its signature.
func readOneLine(path string, p purpose) (c cover, only line, err error) {
	c, err = readSigned(path, func(l line) error { only = l; return nil }, p)
	return c, only, err
}

func takesPayments(p app.Product) bool {
	purse, ok := p.(till.Product)
	return ok && purse.Terms().Scheme != ""
}

// productsField is a list of the saved products to tick. A command may also name a profile's file.
func productsField() app.Field {
	field := product.Field(takesPayments)
	saved := field.Choices
	field.Kind, field.Multiple, field.Label, field.Help = app.OneOf, true, "Products", "Those that the till will serve: saved products or, in a command, profile files."
	field.Choices = func(d *app.Desk, in app.Values) ([]app.Choice, error) {
		choices, err := saved(d, in)
		for _, source := range in.List(field.Name) {
			if info, err := os.Stat(source); err == nil && info.Mode().IsRegular() {
				choices = append(choices, app.Choice{Value: source})
			}
		}
		return choices, err
	}
	return field
}

func packageJob() app.Job {
	return desksJob(app.Job{
		Command: "desk package", Title: "New till, step 2: seal a package",
		Summary: "At the main desk: seals the chosen products, and only the keys that a till needs for them, to a till's request.",
		Example: "samdesk desk package canteen.package --request canteen.request --profile canteen-purse.toml --name Canteen",
		Steps: []app.Step{
			{Title: "Which till?", Fields: append([]app.Field{
				{Name: "request", Kind: app.InputFile, Label: "Request file", Help: "The file that the till wrote."},
			}, peerFields()...)},
			{Title: "What does it get?", Fields: []app.Field{productsField(), {
				Name: "file", Kind: app.OutputFile, Label: "Package file", Positional: true, Default: "till.package", Help: "Only that till can open it.",
			}}},
		},
		Plan: planPackage,
	})
}

func planPackage(r *app.Run) (*app.Plan, error) {
	c, asked, err := readOneLine(r.In["request"], requestFile)
	if err != nil {
		return nil, err
	}
	recipient, err := packageKEM.NewPublicKey(asked.Recipient)
	if err != nil {
		return nil, fmt.Errorf("%s holds no key to seal a package to: %w", r.In["request"], err)
	}
	plan := &app.Plan{Summary: "These products and keys will be sealed for one till.", Button: "Seal the package", Sensitive: true}
	p, err := meet(r, c, plan)
	if err != nil {
		return nil, err
	}
	if p.isThis(r.Desk) {
		return nil, errors.New("the request is this desk's own: make it at the new till")
	}
	plan.AddFact("Its desk number", fmt.Sprintf("%08X, the terminal of any WD-CMC SAM that it gets", c.Desks[len(c.Desks)-1]))
	given, err := gather(r.Desk, r.In.List("profile"))
	if err != nil {
		return nil, err
	}
	plan.Table = given.table()
	plan.Do = func() (app.Result, error) { return given.seal(r, p, recipient) }
	return plan, nil
}

// gather collects products, and of their keys only those that a till uses.
func gather(d *app.Desk, sources []string) (given contents, err error) {
	var names []string
	for _, source := range sources {
		opened, err := product.Open(d, source, app.ForTill)
		if err != nil {
			return contents{}, err
		}
		if !takesPayments(opened.Product) {
			return contents{}, fmt.Errorf("%s has no purse, so a till has no use for it", opened.Document.Name)
		}
		given.Products = append(given.Products, product.Saved{Name: opened.Document.Name, Kind: opened.Document.Kind, Text: opened.Document.Text})
		for _, ref := range opened.Product.Keys() {
			if ref.For&app.ForTill != 0 {
				names = append(names, ref.Name)
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		parcel, err := keyring.Pack(d, name)
		if err != nil {
			return contents{}, err
		}
		given.Keys = append(given.Keys, parcel)
	}
	return given, nil
}

func (c contents) facts() (facts []app.Fact) {
	for _, p := range c.Products {
		facts = append(facts, app.Fact{Name: "Product " + p.Name, Value: p.Kind})
	}
	for _, parcel := range c.Keys {
		for _, key := range parcel.Infos() {
			if key.State != keyring.Destroyed {
				facts = append(facts, app.Fact{Name: "Key " + key.Name, Value: fmt.Sprintf("generation %d, %s, check value %s", key.Generation, key.State, key.KCV)})
			}
		}
	}
	return facts
}

func (c contents) table() *app.Table {
	table := &app.Table{Columns: []string{"In the package", "Details"}}
	for _, fact := range c.facts() {
		table.Add(fact.Name, fact.Value)
	}
	return table
}

// seal records the export before the file exists, so that no key leaves unrecorded.
func (c contents) seal(r *app.Run, to peer, recipient hpke.PublicKey) (app.Result, error) {
	plain, err := json.Marshal(c)
	if err != nil {
		return app.Result{}, err
	}
	defer clear(plain)
	if len(plain) > maxLine/2 {
		return app.Result{}, fmt.Errorf("a package holds at most %d MiB: make one for each product", maxLine/2>>20)
	}
	err = r.Vault.Update(func(tx *storage.Tx) error {
		return errors.Join(to.save(r.Desk, tx), r.Log(tx, app.Entry{Kind: "key.packaged", Summary: "Sealed a till package for " + to.Name, Details: c.facts()}))
	})
	if err != nil {
		return app.Result{}, err
	}
	var signed cover
	err = r.Vault.View(func(tx *storage.Tx) error {
		signed = newCover(r.Desk, tx, packageFile)
		sealed, err := hpke.Seal(recipient, packageKDF, packageAEAD, packageInfo(signed), plain)
		if err != nil {
			return err
		}
		return writeSigned(r.Desk, tx, r.In["file"], signed, func(add func(line) error) error { return add(line{Sealed: sealed}) })
	})
	if err != nil {
		return app.Result{}, err
	}
	result := signed.result("The package is sealed: take it to "+to.Name, r.In["file"])
	result.Table = c.table()
	return result, nil
}
