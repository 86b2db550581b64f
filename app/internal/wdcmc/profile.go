package wdcmc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/app/profile"
	"samdesk/domain/money"
	"samdesk/domain/wdcmc"
)

const (
	maxSFI         = 0x1E
	maxScriptLines = 200
)

// ncmcProduct is a profile of the kind "ncmc".
type ncmcProduct struct {
	name       string
	card       wdcmc.Product
	checkDigit bool
	script     wdcmc.Script
}

func (p *ncmcProduct) Name() string { return p.name }

// Keys is empty: the cards' keys come from SAMs.
func (p *ncmcProduct) Keys() []app.KeyRef { return nil }

type profileFile struct {
	Currency    string           `toml:"currency"`
	MaxBalance  string           `toml:"max_balance"`
	MaxDebit    string           `toml:"max_debit"`
	AutoBelow   string           `toml:"auto_top_up_below"`
	Epoch       string           `toml:"epoch"`
	CheckDigit  bool             `toml:"check_digit"`
	Card        cardTable        `toml:"card"`
	Personalise personaliseTable `toml:"personalise"`
}

type cardTable struct {
	Application profile.Hex               `toml:"application"`
	Purse       profile.Byte              `toml:"purse"`
	KeyFile     profile.Byte              `toml:"key_file"`
	KeyNumbers  map[string][]profile.Byte `toml:"key_numbers"`
	ProductFile profile.Byte              `toml:"product_file"`
	ProductSize int                       `toml:"product_size"`
}

type personaliseTable struct {
	Identify  []string `toml:"identify"`
	CSNOffset int      `toml:"csn_offset"`
	Script    []string `toml:"script"`
}

// faults gathers what is wrong with a profile, each with its line.
type faults struct {
	document *profile.Document
	all      []error
}

func (f *faults) add(path string, err error) { f.all = append(f.all, f.document.Fault(path, err)) }

func (f *faults) unless(ok bool, path, text string) {
	if !ok {
		f.add(path, errors.New(text))
	}
}

func loadProduct(document *profile.Document) (app.Product, error) {
	layout := wdcmc.DefaultLayout()
	file := profileFile{Epoch: wdcmc.DefaultEpoch().Format(time.RFC3339), CheckDigit: true, Card: cardTable{
		Application: binary.BigEndian.AppendUint16(nil, layout.Application), Purse: profile.Byte(layout.Purse),
		KeyFile: profile.Byte(layout.KeyFile), ProductFile: profile.Byte(layout.ProductFile), ProductSize: layout.ProductSize,
	}}
	if err := profile.Decode(document, &file); err != nil {
		return nil, err
	}
	f := &faults{document: document}
	p := &ncmcProduct{name: document.Name, checkDigit: file.CheckDigit, card: f.amounts(file)}
	p.card.Layout = f.layout(file.Card)
	epoch, err := time.Parse(time.RFC3339, file.Epoch)
	f.unless(err == nil, "epoch", `give a time with its zone, as in "1995-01-01T00:00:00+08:00"`)
	if p.card.Epoch = (wdcmc.Epoch{Time: epoch}); document.Has("personalise") {
		p.script = f.script(file.Personalise)
	}
	if err := errors.Join(f.all...); err != nil {
		return nil, err
	}
	return p, nil
}

func (f *faults) amounts(file profileFile) (p wdcmc.Product) {
	var err error
	if p.Currency, err = money.LookupCurrency(file.Currency); err != nil {
		f.add("currency", err)
		return p
	}
	p.MaxBalance, err = parseAmount(p.Currency, file.MaxBalance)
	if f.add("max_balance", err); err != nil {
		return p
	}
	if p.MaxDebit = p.MaxBalance; f.document.Has("max_debit") {
		p.MaxDebit, err = parseAmount(p.Currency, file.MaxDebit)
		f.add("max_debit", err)
		f.unless(p.MaxDebit <= p.MaxBalance, "max_debit", "it is above max_balance")
	}
	if f.document.Has("auto_top_up_below") {
		p.AutoLoadBelow, err = parseAmount(p.Currency, file.AutoBelow)
		f.add("auto_top_up_below", err)
	}
	return p
}

func (f *faults) layout(card cardTable) wdcmc.Layout {
	layout := wdcmc.DefaultLayout()
	layout.Purse, layout.KeyFile = byte(card.Purse), byte(card.KeyFile)
	layout.ProductFile, layout.ProductSize = byte(card.ProductFile), card.ProductSize
	if f.unless(len(card.Application) == 2, "card.application", "a file identifier has two bytes"); len(card.Application) == 2 {
		layout.Application = binary.BigEndian.Uint16(card.Application)
	}
	f.unless(card.KeyFile >= 1 && card.KeyFile <= maxSFI, "card.key_file", "an SFI is from 01 to 1E")
	f.unless(card.ProductFile >= 1 && card.ProductFile <= maxSFI, "card.product_file", "an SFI is from 01 to 1E")
	f.unless(card.ProductSize >= 1 && card.ProductSize <= 255, "card.product_size", "it is from 1 to 255 bytes")
	for _, name := range slices.Sorted(maps.Keys(card.KeyNumbers)) {
		path, numbers := profile.Path("card", "key_numbers", name), card.KeyNumbers[name]
		switch {
		case !slices.Contains(wdcmc.CardPurposes(), wdcmc.Purpose(name)):
			f.add(path, fmt.Errorf("there is no such key; a card has %s", wdcmc.CardPurposes()))
		case len(numbers) != len(wdcmc.Sets()):
			f.add(path, errors.New(`give the numbers of set A and set B, as in ["01", "02"]`))
		default:
			layout.KeyNumbers[wdcmc.Purpose(name)] = [2]byte{byte(numbers[0]), byte(numbers[1])}
		}
	}
	used := map[byte]bool{}
	for _, purpose := range wdcmc.CardPurposes() {
		for _, number := range layout.KeyNumbers[purpose] {
			f.unless(!used[number], "card.key_numbers", fmt.Sprintf("two keys have the number %02X", number))
			used[number] = true
		}
	}
	return layout
}

func (f *faults) lines(path string, texts []string) []wdcmc.Line {
	if len(texts) == 0 || len(texts) > maxScriptLines {
		f.add(path, fmt.Errorf("give from 1 to %d commands", maxScriptLines))
		return nil
	}
	lines := make([]wdcmc.Line, len(texts))
	for i, text := range texts {
		var err error
		lines[i], err = wdcmc.ParseLine(text)
		f.add(profile.Index(path, i), err)
	}
	return lines
}

func (f *faults) script(table personaliseTable) wdcmc.Script {
	const identify, script = "personalise.identify", "personalise.script"
	s := wdcmc.Script{Identify: f.lines(identify, table.Identify), CSNOffset: table.CSNOffset, Write: f.lines(script, table.Script)}
	f.unless(table.CSNOffset >= 0 && table.CSNOffset <= 248 && f.document.Has("personalise.csn_offset"),
		"personalise.csn_offset", "give the offset of the serial number in the last answer, from 0 to 248")
	for i, line := range s.Identify {
		f.unless(!line.Personal(), profile.Index(identify, i), "these commands run before the card's number and keys are known")
	}
	if errors.Join(f.all...) != nil {
		return s
	}
	needed := []string{"can"}
	for _, purpose := range wdcmc.CardPurposes() {
		needed = append(needed, "key:"+string(purpose))
	}
	for _, placeholder := range needed {
		f.unless(slices.ContainsFunc(s.Write, func(line wdcmc.Line) bool { return line.Uses(placeholder) }),
			script, "no command sends {"+placeholder+"}")
	}
	return s
}
