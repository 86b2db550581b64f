package wdcmc

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/apdu"
	"samdesk/domain/wdcmc"
)

const (
	cardField = "reader"
	cardGroup = "NCMC cards"
)

func cardFields() []app.Field {
	return []app.Field{
		product.Field(product.Is[*ncmcProduct]),
		{Name: cardField, Label: "Card reader", Help: "Holds the card.", Kind: app.CardReader, Check: app.Apart(samField)},
	}
}

func readProductJob() app.Job {
	return app.Job{
		Command: "ncmc read", Title: "Read a card's product file", Screen: app.TillScreen, Group: cardGroup,
		Summary: "Shows the passes and other fare products on an NCMC card. It needs no SAM.",
		Example: `samdesk ncmc read --profile ncmc-card.toml --reader "Card slot"`,
		Steps:   app.Ask("Card", cardFields()...),
		Do: func(r *app.Run) (app.Result, error) {
			file, err := readProductFile(r)
			if err != nil {
				return app.Result{}, err
			}
			return file.result("Product file of " + file.purse.CAN.String()), nil
		},
	}
}

// productFile is a card's product file as it was read.
type productFile struct {
	product *ncmcProduct
	purse   wdcmc.PurseData
	content []byte
}

func readProductFile(r *app.Run) (file productFile, err error) {
	if file.product, _, err = product.OpenAs[*ncmcProduct](r, app.ForTill, "an NCMC card"); err != nil {
		return file, err
	}
	err = r.Hold(r.In[cardField], wdcmc.CardDialect(), func(held apdu.Card) error {
		card := wdcmc.Card{Card: held, Layout: file.product.card.Layout}
		if file.purse, err = card.Read(); err == nil && !file.purse.Enabled {
			err = errors.New("the card has not been issued")
		}
		if err == nil {
			file.content, err = card.ReadProduct()
		}
		return unchanged(err)
	})
	return file, err
}

func (f productFile) result(headline string) app.Result {
	const perRow = 16
	table := &app.Table{Columns: []string{"Offset", "Hex", "Text"}}
	for offset := 0; offset < len(f.content); offset += perRow {
		row := f.content[offset:min(offset+perRow, len(f.content))]
		text := slices.Clone(row)
		for i, b := range text {
			if b < ' ' || b > '~' {
				text[i] = '.'
			}
		}
		table.Add(fmt.Sprint(offset), fmt.Sprintf("%X", row), string(text))
	}
	return app.Result{
		Headline: headline, Facts: f.product.facts(f.purse), Table: table,
		JSON: app.JSON(map[string]string{"purse": f.purse.ID(), "product_file": fmt.Sprintf("%X", f.content)}),
	}
}

func updateProductJob() app.Job {
	return app.Job{
		Command: "ncmc update", Title: "Update a card's product file", Screen: app.TillScreen, Group: cardGroup, Roles: app.Agents,
		Summary: "Writes a pass or another fare product to an NCMC card, with a Product or Combo SAM.",
		Example: `samdesk ncmc update --profile ncmc-card.toml --reader "Card slot" --sam "SAM slot" --sam-pin-file pin1 --data "'MONTHLY' 20270131"`,
		Steps: []app.Step{
			{Title: "Card", Fields: append(cardFields(), samReader("Holds the Product or Combo SAM."), pinField("sam-pin", "SAM PIN", "PIN 1 of the SAM."))},
			{Title: "Data", Fields: []app.Field{
				{
					Name: "data", Label: "Data", Help: "Hex, and text between single quotes, as in 'MONTHLY' 20270131.",
					Check: func(text string, _ app.Values) error { _, err := parseUpdate(text); return err },
				},
				{Name: "offset", Label: "Offset", Help: "Where in the file it goes, in bytes from 0.", Kind: app.Number, Default: "0", Max: 254},
			}},
		},
		Plan: planUpdateProduct,
	}
}

// parseUpdate reads hex and quoted text that make at most one Atomic Update.
func parseUpdate(text string) ([]byte, error) {
	var data []byte
	parts := strings.Split(text, "'")
	if len(parts)%2 == 0 {
		return nil, errors.New("a quote is not closed")
	}
	for i, part := range parts {
		raw, err := []byte(part), error(nil)
		if i%2 == 0 {
			raw, err = hex.DecodeString(strings.Join(strings.Fields(part), ""))
		}
		if err != nil {
			return nil, fmt.Errorf("%.20q is not pairs of hex digits; put text between single quotes", strings.TrimSpace(part))
		}
		data = append(data, raw...)
	}
	if len(data) == 0 || len(data) > wdcmc.MaxUpdate {
		return nil, fmt.Errorf("one update writes from 1 to %d bytes, not %d", wdcmc.MaxUpdate, len(data))
	}
	return data, nil
}

func planUpdateProduct(r *app.Run) (*app.Plan, error) {
	data, err := parseUpdate(r.In["data"])
	if err != nil {
		return nil, err
	}
	file, err := readProductFile(r)
	if err != nil {
		return nil, err
	}
	offset := r.In.Int("offset")
	if offset+len(data) > len(file.content) {
		return nil, unchanged(fmt.Errorf("%s at offset %d do not fit the product file, which has %d", app.Count(len(data), "byte"), offset, len(file.content)))
	}
	plan := &app.Plan{
		Summary: fmt.Sprintf("The product file of %s will be updated, all or nothing, and read back.", file.purse.CAN),
		Button:  "Update the card", Assumes: []app.Assumption{assumeCard},
		Facts: []app.Fact{
			{Name: "Offset", Value: fmt.Sprint(offset)},
			{Name: "Now", Value: fmt.Sprintf("% X", file.content[offset:offset+len(data)])},
			{Name: "Then", Value: fmt.Sprintf("% X", data)},
		},
	}
	plan.Do = func() (app.Result, error) {
		err := r.Hold(r.In[samField], wdcmc.SAMDialect(), func(sam apdu.Card) error {
			return r.Hold(r.In[cardField], wdcmc.CardDialect(), func(card apdu.Card) error { return file.update(r, sam, card, offset, data) })
		})
		if err != nil {
			return app.Result{}, err
		}
		copy(file.content[offset:], data)
		return file.result("Product file of " + file.purse.CAN.String() + " updated"), nil
	}
	return plan, nil
}

func (f productFile) update(r *app.Run, sam, card apdu.Card, offset int, data []byte) error {
	s, err := openStation(r, sam, r.In["sam-pin"])
	if err == nil {
		_, err = s.trp()
	}
	if err != nil {
		return unchanged(err)
	}
	defer s.note()
	entry := app.Entry{Kind: "card.product-update", Card: f.purse.CAN.String(), Details: []app.Fact{
		{Name: "Offset", Value: fmt.Sprint(offset)}, {Name: "Bytes", Value: fmt.Sprint(len(data))}, {Name: "SAM", Value: s.name()},
	}}
	begun := false
	err = s.terminal.UpdateProduct(wdcmc.Card{Card: card, Layout: f.product.card.Layout}, offset, data, func(now wdcmc.PurseData) error {
		if now.ID() != f.purse.ID() {
			return fmt.Errorf("the reader now holds card %s, not %s", now.CAN, f.purse.CAN)
		}
		entry.Summary = "Update of the product file begun"
		err := r.Record(entry)
		begun = err == nil
		return err
	})
	switch {
	case !begun:
		return unchanged(err)
	case err == nil:
		entry.Summary = "Product file updated"
		return r.Record(entry)
	}
	entry.Summary, entry.Outcome = "Update of the product file not confirmed", app.InDoubt
	return &app.Problem{
		What: "The update of the product file was not confirmed", Card: app.MaybeChanged, Err: errors.Join(err, r.Record(entry)),
		Advice: "The file holds either the old data or the new. Run this job again: writing the same data twice is harmless.",
	}
}
