// Package emvcps is the EMV CPS personalisation device at the desk: it issues
// cards from lists and batch files, prepares and shows such files, changes the
// keys of blank cards, and keeps the personalisation log.
package emvcps

import (
	"errors"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

const (
	kind        = emvprofile.KindName
	batchGroup  = "EMV batch files"
	systemTitle = "EMV CPS"
)

// Module registers EMV CPS.
func Module() app.Module {
	return app.Module{
		Name:  kind,
		Jobs:  []app.Job{prepareJob(), viewJob(), logJob(), keyChangeJob()},
		Kinds: []app.Kind{{Name: kind, Title: "EMV card", Load: load, Samples: emvprofile.Samples()}},
		Twins: sim.Kinds(),

		Recognise: recognise, Notices: notices, Dependants: dependants, Rotations: rotations, Train: train,
	}
}

// cardProduct is a profile of the kind emv-cps.
type cardProduct struct {
	*emvprofile.Profile
	document *profile.Document
}

var (
	_ issue.Product      = cardProduct{}
	_ issue.KeyedProduct = cardProduct{}
	_ issue.FileProduct  = cardProduct{}
)

func load(document *profile.Document) (app.Product, error) {
	loaded, err := emvprofile.Load(document)
	if err != nil {
		return nil, err
	}
	return cardProduct{loaded, document}, nil
}

// Keys does not demand the KMC for a batch file, since one of precomputed
// commands needs none. OpenBatch asks for it when a record does.
func (p cardProduct) Keys() []app.KeyRef {
	refs := p.Profile.Keys()
	for i := range refs {
		refs[i].For &^= app.ForBatch
	}
	return refs
}

// Identify knows a card by its number and sequence number, so that a row is the
// same card in a list and in a batch file.
func (p cardProduct) Identify(row list.Row) issue.Identity {
	if pan, psn := p.Identity(row); pan != "" {
		return identityOf(pan, psn)
	}
	var cells []byte
	for _, column := range p.Columns() {
		if column.Type != list.PIN && !column.Secret {
			cells = append(append(cells, row.Get(column.Name)...), 0)
		}
	}
	return identityByDigest(cells)
}

// keyedProduct is a product with its issuer keys.
type keyedProduct struct {
	cardProduct
	preparer *emvprofile.Preparer
}

// WithKeys implements issue.KeyedProduct.
func (p cardProduct) WithKeys(d *app.Desk) (issue.Product, error) {
	kmc, err := keyring.Describe(d, p.Channel.KMC, keyring.KMC, keyring.Current)
	if err != nil {
		return nil, err
	}
	preparer, err := p.Open(d)
	return keyedProduct{p, preparer}, errors.Join(p.CheckKMC(kmc.Algorithm, kmc.Size), err)
}

func (p keyedProduct) CheckRow(row list.Row) error { return p.preparer.CheckRow(row) }

// describeChannel names the protocol and keys for a review page.
func describeChannel(channel cps.Channel, kmc keyring.Info) string {
	protocol := "SCP02"
	if kmc.Algorithm == keys.AES {
		if protocol = "SCP03 S8"; channel.S16 {
			protocol = "SCP03 S16"
		}
	}
	return protocol + " with the key " + describeKey(kmc, channel.Scheme)
}

func describeKey(kmc keyring.Info, scheme scp.Scheme) string {
	return kmc.Name + " (check value " + kmc.KCV + "), diversification " + string(scheme.Diversification)
}
