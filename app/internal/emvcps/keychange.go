package emvcps

import (
	"cmp"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/scp"
)

const (
	keyChangeCommand = "kmc change"
	byPutKey         = "put-key"
)

func keyChangeJob() app.Job {
	return app.Job{
		Command: keyChangeCommand, Title: "Change the keys of blank EMV cards", Screen: app.KeysScreen, Group: "Blank EMV cards", Roles: app.Administrators,
		Summary: "Moves blank cards from their factory keys, or an old master key, to your own.",
		Example: `samdesk kmc change --from factory --from-diversification none --to kmc --to-diversification emv-cps --reader "ACS ACR39U 00 00"`,
		Steps: []app.Step{
			{Title: "Present keys", Text: "Which keys do the cards have now? For new cards, ask their supplier.", Fields: []app.Field{
				keyring.Field("from", "Present master key", "The KMC that opens the cards now.", keyring.KMC),
				diversificationField("from-diversification"),
				hexField("aid", "Application", "The application that owns the keys; without it, the card's security domain.", 5, 16),
				hexField("key-version", "Present key version", "Without it, the card's default key set.", 1, 1),
				{Name: "s16", Label: "SCP03 with 16-byte challenges", Help: "For cards of the S16 variant.", Kind: app.Switch, Advanced: true},
				quirksField(),
			}},
			{Title: "New keys", Fields: []app.Field{
				keyring.Field("to", "New master key", "Its identifier, if it has one, is written to the cards too.", keyring.KMC),
				diversificationField("to-diversification"),
				{Name: "method", Label: "Method", Help: "The card's manual says which it takes.", Kind: app.OneOf, Default: "dgi", Choices: app.Fixed(
					app.Choice{Value: "dgi", Label: "EMV CPS (DGIs 8F01, 7F01 and 00CF)"},
					app.Choice{Value: byPutKey, Label: "GlobalPlatform (PUT KEY)"},
				)},
				hexField("new-version", "New key version", "01 to 6F; without it, the card keeps its version.", 1, 1),
			}},
			{Title: "Reader", Fields: []app.Field{
				{Name: "reader", Label: "Card reader", Help: "The reader with the first card.", Kind: app.CardReader},
				{Name: "count", Label: "Number of cards", Help: "How many cards to change.", Kind: app.Number, Min: 1, Default: "1"},
			}},
		},
		Plan: planKeyChange,
	}
}

func diversificationField(name string) app.Field {
	return app.Field{
		Name: name, Label: "Diversification", Help: "How each card's keys come from the master key.", Kind: app.OneOf,
		Choices: app.Fixed(
			app.Choice{Value: string(scp.EMVCPS), Label: "EMV CPS"},
			app.Choice{Value: string(scp.VISA2), Label: "VISA2 (3DES only)"},
			app.Choice{Value: string(scp.KDF3), Label: "KDF3 (AES only)"},
			app.Choice{Value: string(scp.None), Label: "None: every card has the master key itself"},
		),
	}
}

func hexField(name, label, help string, least, most int) app.Field {
	return app.Field{
		Name: name, Label: label, Help: help, Optional: true, Advanced: true,
		Check: func(value string, _ app.Values) error {
			switch n := len(fromHex(value)); {
			case n >= least && n <= most:
				return nil
			case most == 1:
				return errors.New("this is two hex digits")
			}
			return fmt.Errorf("this is %d to %d bytes in hex", least, most)
		},
	}
}

// fromHex returns nil for text that is not hex.
func fromHex(text string) []byte {
	var raw profile.Hex
	if raw.UnmarshalText([]byte(text)) != nil {
		return nil
	}
	return raw
}

func firstByte(data []byte) byte { return append(data[:len(data):len(data)], 0)[0] }

func quirksField() app.Field {
	field := product.Field(product.Is[cardProduct])
	field.Help = "A profile whose [channel] has the security level and the quirks of these cards."
	field.Optional, field.Advanced = true, true
	return field
}

func planKeyChange(r *app.Run) (*app.Plan, error) {
	m, err := newMover(r)
	if err != nil {
		return nil, err
	}
	if _, err := r.Reader(r.In["reader"]); err != nil {
		return nil, err
	}
	cards := app.Count(r.In.Int("count"), "card")
	plan := &app.Plan{
		Summary: "The keys of " + cards + " will be replaced. Each is then opened with its new keys, to prove them.",
		Facts:   m.facts(), Button: "Change " + cards, Do: m.moveAll,
		Assumes: append(channelAssumptions(m.channel.Scheme, m.to.Algorithm), channelAssumptions(m.change.Scheme, m.to.Algorithm)...),
		Irreversible: []app.Irreversible{{
			What: fmt.Sprintf("From now on only the key %q opens these cards. Without it they are lost.", m.to.Name), Implied: true,
		}},
	}
	assume(plan, keyGroupings, !m.change.PutKey)
	if m.change.Scheme.Diversification == scp.None {
		plan.Warnings = append(plan.Warnings, "Without diversification every card carries the master key itself.")
	}
	return plan, nil
}

func newMover(r *app.Run) (*mover, error) {
	channel := cps.Channel{Level: scp.Encrypted}
	if r.In["profile"] != "" {
		p, _, err := product.OpenAs[cardProduct](r, 0, "an EMV card")
		if err != nil {
			return nil, err
		}
		channel = p.Channel
	}
	channel.S16 = channel.S16 || r.In.Bool("s16")
	channel.KeyVersion = cmp.Or(firstByte(fromHex(r.In["key-version"])), channel.KeyVersion)
	channel.Scheme.Diversification = scp.Diversification(r.In["from-diversification"])
	from, err := openMasters(r.Desk, r.In["from"], channel.Scheme)
	if err != nil {
		return nil, err
	}
	if err := channel.Check(from.named.Algorithm, from.named.Size); err != nil {
		return nil, fmt.Errorf("the present keys: %w", err)
	}
	m := &mover{run: r, channel: channel, from: from}
	return m, m.chooseNewKeys()
}

func (m *mover) chooseNewKeys() (err error) {
	r := m.run
	m.change = cps.KeyChange{AID: fromHex(r.In["aid"]), Scheme: m.channel.Scheme, PutKey: r.In["method"] == byPutKey}
	if m.change.Scheme.Diversification = scp.Diversification(r.In["to-diversification"]); m.change.Scheme.Diversification == scp.None {
		m.change.KMC, m.to, err = keyring.OpenSecret(r.Desk, r.In["to"], keyring.KMC, keyring.Current)
	} else {
		m.change.KMC, m.to, err = keyring.Open(r.Desk, r.In["to"], keyring.KMC, keyring.Current)
	}
	if err != nil {
		return err
	}
	if m.to.Algorithm != m.from.named.Algorithm {
		return fmt.Errorf("the present master key is %s and the new one %s, and a card keeps its protocol", m.from.named.Cipher(), m.to.Cipher())
	}
	id, version := identifier(m.to)
	if m.change.Version = firstByte(append(fromHex(r.In["new-version"]), version...)); !m.change.PutKey {
		m.change.KMCID = id
	}
	if err := m.change.Check(); err != nil {
		return fmt.Errorf("the new keys: %w", err)
	}
	return nil
}
