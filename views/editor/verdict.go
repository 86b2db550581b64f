package editor

import (
	"errors"
	"slices"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/domain/emv"
	"samdesk/views/internal/ui"
)

// fault is something wrong at a path of the profile, or in the previewed row.
type fault struct {
	path, text string
	// blocking faults keep the profile from loading. The others depend on the
	// vault or the row, which may change.
	blocking bool
}

func (f fault) tone() ui.Tone {
	if f.blocking {
		return ui.Failure
	}
	return ui.Warning
}

// verdict is what the loader makes of a profile's text.
type verdict struct {
	// opened has no product if the profile does not load.
	opened product.Opened
	faults []fault
	card   []emv.Node
}

// judge loads a profile, looks for its keys, and previews a row. Cells that the
// row lacks are made up.
func judge(desk *app.Desk, text string, cells map[string]string) verdict {
	doc, err := profile.Parse("the profile", []byte(text))
	var loaded *emvprofile.Profile
	if err == nil {
		loaded, err = emvprofile.Load(doc)
	}
	if err != nil {
		return verdict{faults: faultsOf(err, true)}
	}
	v := verdict{opened: product.Opened{Product: loaded, Document: doc}}
	errs := []error{v.opened.CheckKeys(desk, app.ForIssue|app.ForPrepare)}
	if kmc, err := keyring.Describe(desk, loaded.Channel.KMC, keyring.KMC, keyring.Current); err == nil {
		errs = append(errs, loaded.CheckKMC(kmc.Algorithm, kmc.Size))
	}
	preview := loaded.Preview
	preparer, openErr := loaded.Open(desk)
	if openErr == nil {
		preview = preparer.Preview
	}
	row, err := sampleRow(loaded.Columns(), cells, desk.Now().Year())
	if err == nil {
		v.card, err = preview(row)
	}
	v.faults = faultsOf(errors.Join(append(errs, openErr, err)...), false)
	return v
}

func sampleRow(columns []list.Column, given map[string]string, year int) (list.Row, error) {
	cells := map[string]string{}
	for _, column := range columns {
		var ok bool
		if cells[column.Name], ok = given[column.Name]; !ok {
			cells[column.Name] = emvprofile.SampleCell(column, year)
		}
	}
	return list.NewRow(columns, cells)
}

func faultsOf(err error, blocking bool) []fault {
	var faults []fault
	for _, each := range emvprofile.Faults(err) {
		found := fault{text: app.Sentence(each.Error()), blocking: blocking}
		if placed, ok := errors.AsType[*profile.Error](each); ok {
			found.path, found.text = placed.Path, app.Sentence(placed.Err.Error())
		}
		if !slices.Contains(faults, found) {
			faults = append(faults, found)
		}
	}
	return faults
}

// vaultKeys are the keys that a profile may name.
type vaultKeys struct {
	symmetric []keyring.Info
	issuers   []string
}

func loadKeys(desk *app.Desk) (vaultKeys, error) {
	symmetric, listErr := keyring.List(desk)
	issuers, err := emvprofile.IssuerKeys(desk)
	return vaultKeys{symmetric, issuers}, errors.Join(listErr, err)
}

// options lists the active keys of a usage.
func (v vaultKeys) options(usage string) []option {
	var options []option
	for _, key := range slices.Backward(v.symmetric) {
		if key.Usage == usage && key.State == keyring.Active && !slices.ContainsFunc(options, func(o option) bool { return o.value == key.Name }) {
			options = append(options, option{key.Name, key.Name + " (" + key.Cipher() + ")"})
		}
	}
	slices.Reverse(options)
	return options
}

// first proposes a key of a usage: the vault's first, or one named after it.
func (v vaultKeys) first(usage string) string {
	if options := v.options(usage); len(options) > 0 {
		return options[0].value
	}
	return usage
}
