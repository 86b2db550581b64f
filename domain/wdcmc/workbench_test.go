package wdcmc_test

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

// This file is the workbench: a family of finished SAMs and an issued card,
// built once by the code under test, of which each test takes copies.

const trp = 0x0A0B0C0D

var (
	cardMaster = keys.Must(keys.TDES, testkit.Bytes("0123456789ABCDEF FEDCBA9876543210"))
	pin1, pin2 = pin.Must("0420"), pin.Must("73915820")
	now        = time.Date(2026, time.March, 4, 10, 0, 0, 0, time.UTC)
	can        = wdcmc.CAN(testkit.Bytes("9999020000000010"))
	product    = wdcmc.Product{
		Layout: wdcmc.DefaultLayout(), Epoch: wdcmc.DefaultEpoch(),
		Currency: money.Currency{Code: "INR", Number: 356, Decimals: 2}, MaxBalance: 200000, MaxDebit: 60000, AutoLoadBelow: 60000,
	}
	holder       = wdcmc.Holder{CAN: can, Created: 11000, Expires: 13000, AutoLoad: 20000}
	workingTypes = []wdcmc.Type{wdcmc.PersonalisationSAM, wdcmc.CreditSAM, wdcmc.DebitSAM, wdcmc.ProductSAM, wdcmc.ComboSAM}
)

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(tb testing.TB, err error, text string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		tb.Fatalf("got error %v, want one with %q", err, text)
	}
}

// superKeys has algorithm 1 in set A and algorithm 2 in set B.
func superKeys(seeds ...uint64) (sets [2]wdcmc.SuperKeys) {
	for i, seed := range seeds {
		root := must(keys.Generate(testkit.Random(seed), keys.TDES, 24))
		sets[i] = wdcmc.SuperKeys{Keys: map[wdcmc.Purpose]keys.Secret{}, Algorithm: byte(1 + i), Data: must(wdcmc.DeriveData(root))}
		for _, purpose := range wdcmc.MasterSAM.Purposes() {
			sets[i].Keys[purpose] = must(wdcmc.DeriveSuperKey(root, purpose))
		}
	}
	return sets
}

func working(t wdcmc.Type) wdcmc.Working {
	w := wdcmc.Working{
		Usable: []wdcmc.Set{wdcmc.SetA}, PIN1: pin1, PIN2: pin2, Counter: 1000, TRP: trp,
		Limits: map[wdcmc.Purpose]money.Amount{wdcmc.Credit: 100000, wdcmc.Debit: 50000},
	}
	if t == wdcmc.PersonalisationSAM {
		w.Usable = wdcmc.Sets()
	}
	return w
}

func host(card apdu.Card) *wdcmc.SAM { return &wdcmc.SAM{Card: card} }

func build(card apdu.Card, t wdcmc.Type, sets [2]wdcmc.SuperKeys) *wdcmc.Build {
	return &wdcmc.Build{
		SAM: host(card), Transport: wdcmc.FactoryKey(), CardMaster: cardMaster,
		Label: wdcmc.Label{Serial: wdcmc.ID{byte(t)}, Family: must(wdcmc.FamilyOf(cardMaster, sets)), Type: t},
	}
}

func blankSAM() twin.Card { return sim.NewSAM(testkit.Random(7)) }

var script = wdcmc.Script{
	Identify: lines("00 A4 00 00 02 {application}", "90 32 {purse} 00 {le}"), CSNOffset: 16,
	Write: lines(
		"00 A4 00 00 02 {application}",
		"80 E2 00 {purse} {lc} {can} {auto_top_up} {max_balance} {created} {expires}",
		"80 D8 {ref:credit} {lc} 01 {key:credit} {le} = {kcv:credit}",
		"80 D8 {ref:credit2} {lc} 01 {key:credit2} {le} = {kcv:credit2}",
		"80 D8 {ref:debit} {lc} 02 {key:debit} {le} = {kcv:debit}",
		"80 D8 {ref:signature} {lc} 03 {key:signature} {le} = {kcv:signature}",
		"80 D8 {ref:auto_top_up} {lc} 04 {key:auto_top_up} {le} = {kcv:auto_top_up}",
		"80 D8 {ref:product} {lc} 05 {key:product} {le} = {kcv:product}",
		"80 E0 00 {product_file} 01 {product_size}",
		"80 44 00 00",
	),
}

func lines(texts ...string) (parsed []wdcmc.Line) {
	for _, text := range texts {
		parsed = append(parsed, must(wdcmc.ParseLine(text)))
	}
	return parsed
}

func issue(master, perso, card apdu.Card) error {
	csn, err := script.ReadCSN(card, product)
	if err != nil {
		return err
	}
	link, err := wdcmc.NewLink(host(master), host(perso))
	if err != nil {
		return err
	}
	sets, err := link.CardKeys(product.Layout, can, csn)
	if err != nil {
		return err
	}
	return script.Personalise(card, product, holder, csn, sets)
}

// family holds saved cards.
type family struct {
	sams map[wdcmc.Type][]byte
	card []byte
}

func newFamily(sets [2]wdcmc.SuperKeys) family {
	f := family{sams: map[wdcmc.Type][]byte{}}
	master := blankSAM()
	must(0, build(master, wdcmc.MasterSAM, sets).Master(sets))
	f.sams[wdcmc.MasterSAM] = must(master.MarshalBinary())
	for _, t := range workingTypes {
		sam := sim.NewSAM(testkit.Random(uint64(t)))
		must(0, build(sam, t, sets).Working(host(master), working(t)))
		f.sams[t] = must(sam.MarshalBinary())
	}
	card := sim.NewCard(testkit.Random(9))
	must(0, issue(master, f.sam(wdcmc.PersonalisationSAM), card))
	f.card = must(card.MarshalBinary())
	return f
}

var (
	ourKeys = superKeys(1, 2)
	ours    = sync.OnceValue(func() family { return newFamily(ourKeys) })
)

func (f family) sam(t wdcmc.Type) twin.Card {
	sam := sim.NewSAM(testkit.Random(100 + uint64(t)))
	return must(sam, sam.UnmarshalBinary(f.sams[t]))
}

func (f family) issued() twin.Card {
	card := sim.NewCard(testkit.Random(200))
	return must(card, card.UnmarshalBinary(f.card))
}

func link(sam apdu.Card) *wdcmc.Link {
	return must(wdcmc.NewLink(host(ours().sam(wdcmc.MasterSAM)), host(sam)))
}

func openPurse(card, sam apdu.Card) (*wdcmc.Purse, error) {
	terminal, err := wdcmc.OpenTerminal(host(sam), pin1, wdcmc.SetA)
	return &wdcmc.Purse{Card: card, Product: product, Terminal: terminal, Now: now}, err
}

func order(number uint32, amount money.Amount, source purse.Source) purse.Order {
	return purse.Order{Amount: amount, Source: source, Terminal: trp, Number: number, Time: now}
}

func proceed(purse.Intent) error { return nil }

// funded returns a card that holds 500.00.
func funded() twin.Card {
	card := ours().issued()
	must(must(openPurse(card, ours().sam(wdcmc.CreditSAM))).Credit(order(1, 50000, purse.Cash), proceed))
	return card
}

func balance(card apdu.Card) money.Amount {
	return must(wdcmc.Card{Card: card, Layout: product.Layout}.Read()).Balance
}

// exchange sends hex, in which NN*XX stands for NN (decimal) bytes of XX.
func exchange(card apdu.Card, text string) apdu.Response {
	var raw []byte
	for _, word := range strings.Fields(text) {
		if count, value, ok := strings.Cut(word, "*"); ok {
			word = strings.Repeat(value, must(strconv.Atoi(count)))
		}
		raw = append(raw, testkit.Bytes(word)...)
	}
	return must(apdu.ParseResponse(must(card.Transmit(raw))))
}

func expect(tb testing.TB, card apdu.Card, command string, want apdu.Status) []byte {
	tb.Helper()
	got := exchange(card, command)
	if got.Status != want {
		tb.Fatalf("%s: got %s, want %s", command, got.Status.Hex(), want.Hex())
	}
	return got.Data
}

// meddler lets a test see or change the commands and answers of a card.
type meddler struct {
	apdu.Card
	command func(command []byte) []byte
	answer  func(command, answer []byte) []byte
}

func (m meddler) Transmit(command []byte) ([]byte, error) {
	if m.command != nil {
		if command = m.command(slices.Clone(command)); command == nil {
			return nil, apdu.ErrRemoved
		}
	}
	answer, err := m.Card.Transmit(command)
	if m.answer != nil {
		answer = m.answer(command, answer)
	}
	return answer, err
}

// until is a card that stops, still powered, before its first command with ins.
func until(card apdu.Card, ins byte, caught *[]byte) apdu.Card {
	return meddler{Card: card, command: func(command []byte) []byte {
		if command[0] == 0x80 && command[1] == ins {
			*caught = command
			return nil
		}
		return command
	}}
}
