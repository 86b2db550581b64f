package demoney

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/keys"
	"samdesk/domain/purse"
	"samdesk/domain/scp"
)

// The computations that the specification does not confirm.
var (
	assumedPINBlock = app.Assumption{
		ID:   "demoney.pin-block",
		Text: "a Demoney PIN is sent as an ISO 9564 format 2 block under the DEK. A card that expects another refuses it, and may count a PIN try",
	}
	assumedPlatform = app.Assumption{
		ID:   "demoney.platform",
		Text: "the card manager takes INSTALL, PUT KEY and the PIN change as in Visa Open Platform, with a C-MAC alone. One that differs refuses the command",
	}
	assumedRMAC = app.Assumption{
		ID:   "demoney.op21-rmac",
		Text: "Demoney OP-2.1 signs its answers with full triple DES under SCP02's R-MAC key. A card that differs has each payment refused before money moves",
	}
)

// master names one generation of a master key.
type master struct {
	Name       string `json:"name"`
	Generation int    `json:"generation"`
}

// opened is a product with the keys for a purpose.
type opened struct {
	*purseProduct
	keyed demoney.Product
	// current are the masters that new keys come from, if the purpose writes keys.
	current []master
}

// newKeys is opening a product to write keys, without needing its initial keys.
const newKeys = app.ForTill | app.ForAdmin

// open fetches the masters that a purpose needs: each generation that cards
// may have, the current one first.
func (p *purseProduct) open(d *app.Desk, purpose app.Purpose) (*opened, error) {
	o := &opened{purseProduct: p, keyed: p.card}
	writesKeys := purpose == app.ForIssue || purpose == newKeys
	for _, r := range p.roles {
		set := r.in(&o.keyed)
		if set.Number = byte(r.Number); r.purposes&purpose == 0 {
			continue
		}
		var current master
		if writesKeys {
			key, info, err := openMaster(d, r.Master, keyring.Current)
			if err != nil {
				return nil, err
			}
			current = master{info.Name, info.Generation}
			set.Masters, o.current = append(set.Masters, key), append(o.current, current)
		}
		for _, name := range append(names{r.Master}, r.Former...) {
			others, err := usableMasters(d, name, current)
			if err != nil && (purpose != app.ForIssue || !errors.Is(err, keyring.ErrNotFound)) {
				return nil, err
			}
			set.Masters = append(set.Masters, others...)
		}
	}
	if purpose != app.ForIssue {
		return o, nil
	}
	var initial [3]keys.Key
	for i := range initial {
		var err error
		if initial[i], _, err = openMaster(d, p.initial[i%len(p.initial)], keyring.Current); err != nil {
			return nil, err
		}
	}
	o.keyed.Initial = scp.Keys{ENC: initial[0], MAC: initial[1], DEK: initial[2]}
	return o, nil
}

func usableMasters(d *app.Desk, name string, except master) ([]keys.Key, error) {
	generations, err := keyring.Generations(d, name)
	var masters []keys.Key
	for _, g := range slices.Backward(generations) {
		if (g.State != keyring.Active && g.State != keyring.VerifyOnly) || except == (master{name, g.Generation}) {
			continue
		}
		key, _, err := openMaster(d, name, g.Generation)
		if err != nil {
			return nil, err
		}
		masters = append(masters, key)
	}
	return masters, err
}

func openMaster(d *app.Desk, name string, generation int) (keys.Key, keyring.Info, error) {
	key, info, err := keyring.Open(d, name, keyring.Purse, generation)
	if err == nil && (info.Algorithm != keys.TDES || info.Size < 16) {
		err = fmt.Errorf("the key %q is %s, but Demoney needs a triple DES key", name, info.Cipher())
	}
	return key, info, err
}

// card returns the card in a reader, with its authentications guarded by the run.
func (o *opened) card(r *app.Run, held apdu.Card) *demoney.Card {
	card := o.keyed.Open(held, r.Random)
	card.Guard = func(name string, canLock bool, authenticate func() error) error {
		name = "Demoney " + name
		if canLock {
			return o.advise(r.Authenticate(app.Guard{Card: name, Secret: "keys", Counts: wrongKeys}, authenticate))
		}
		err := authenticate()
		if !wrongKeys(err) {
			return err
		}
		what := name + " did not accept the keys"
		recordErr := r.Record(app.Entry{Kind: "card.authentication", Card: name, Outcome: app.Failed, Summary: what})
		return o.advise(&app.Problem{What: what, Err: errors.Join(err, recordErr)})
	}
	return card
}

func wrongKeys(err error) bool {
	return errors.Is(err, scp.ErrCardCryptogram) || errors.Is(err, apdu.AuthFailed) || errors.Is(err, apdu.NotAuthorised)
}

func (o *opened) advise(err error) error {
	if !wrongKeys(err) {
		return err
	}
	advice := "Check that the card is a " + o.name + ", and that its master keys have not been retired."
	if o.keyed.Initial.ENC != nil {
		advice = fmt.Sprintf("Check that %q is the key that these blank cards came with.", o.initial[0])
	}
	return &app.Problem{Advice: advice, Err: err}
}

// scheme names the cards among which a purse number is unique.
func (p *purseProduct) scheme() string {
	return fmt.Sprintf("Demoney %s %X", p.card.Variant, p.card.AID)
}

// Terms implements [till.Product].
func (p *purseProduct) Terms() till.Terms {
	terms := till.Terms{
		Scheme: p.scheme(), Currency: p.card.Currency, Counts: true, Dialect: demoney.Dialect(),
		PINAssumes: []app.Assumption{assumedPINBlock}, Notice: demoney.Terms,
	}
	if p.card.Variant == demoney.OP21 {
		terms.Assumes = []app.Assumption{assumedRMAC}
	}
	return terms
}

// OpenPurse implements [till.Product].
func (p *purseProduct) OpenPurse(r *app.Run, slots till.Slots) (purse.Purse, error) {
	o, err := p.open(r.Desk, app.ForTill)
	if err != nil {
		return nil, err
	}
	return o.card(r, slots.Card), nil
}

// platformAssumes is what talking to the card manager rests on, for a variant that has one.
func (p *purseProduct) platformAssumes() []app.Assumption {
	if p.card.Variant == demoney.StandAlone {
		return nil
	}
	return []app.Assumption{assumedPlatform}
}
