package issue_test

import (
	"errors"
	"fmt"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/apdu"
)

// A card system that is as small as the engine allows: a card holds a number
// and a lock, and takes four commands to issue.
const (
	insRead     = 0x01
	insWrite    = 0x02
	insLock     = 0x03
	fakeLength  = 4
	fakeNumbers = "number\n11\n22\n33\n"
)

type fakeCard struct {
	chip, number string
	locked       bool
	refuseLock   bool
	onLock       func()
}

func (c *fakeCard) ATR() []byte  { return []byte(c.chip) }
func (c *fakeCard) Reset() error { return nil }

func (c *fakeCard) Transmit(raw []byte) ([]byte, error) {
	command, err := apdu.ParseCommand(raw)
	response := apdu.Response{Status: apdu.OK}
	switch {
	case command.INS == insWrite:
		c.number = string(command.Data)
	case command.INS == insLock && c.refuseLock:
		response.Status = apdu.NoSpace
	case command.INS == insLock:
		if c.locked = true; c.onLock != nil {
			c.onLock()
		}
	case c.locked:
		response.Data = []byte(c.number)
	}
	return response.Encode(), err
}

type fakeProduct struct {
	Finishes bool `toml:"finishes"`
	// beforeBegin comes after a card has taken its row.
	beforeBegin func(*issue.Turn) error
}

func (fakeProduct) Name() string          { return "Badge" }
func (fakeProduct) Keys() []app.KeyRef    { return nil }
func (fakeProduct) Dialect() apdu.Dialect { return apdu.Dialect{} }

func (fakeProduct) Columns() []list.Column {
	return []list.Column{{Name: "number", Type: list.Digits}}
}

func (fakeProduct) Identify(row list.Row) issue.Identity {
	return issue.Identity{ID: row.Get("number"), Label: "badge " + row.Get("number")}
}

func (fakeProduct) CheckRow(row list.Row) error {
	if row.Get("number") == "13" {
		return &list.CellError{Column: "number", Err: errors.New("nobody wants it")}
	}
	return nil
}

type finishingDriver struct{ fakeProduct }

func (finishingDriver) FinishesHeldCards() {}

func (p fakeProduct) Driver(*app.Run, *app.Plan) (issue.Driver, error) {
	if p.Finishes {
		return finishingDriver{p}, nil
	}
	return p, nil
}

func (p fakeProduct) Issue(card apdu.Card, turn *issue.Turn) error {
	number, err := apdu.Send(card, apdu.Command{INS: insRead})
	if err != nil {
		return err
	}
	item, err := p.take(turn, string(card.ATR()), len(number) > 0)
	if err != nil {
		return err
	}
	if p.beforeBegin != nil {
		if err := p.beforeBegin(turn); err != nil {
			return err
		}
	}
	if err := turn.Begin(); err != nil {
		return err
	}
	for _, command := range []apdu.Command{{INS: insWrite, Data: []byte(item.ID)}, {INS: insLock}, {INS: insRead}} {
		if _, err := apdu.Send(card, command); err != nil {
			return fmt.Errorf("write the badge: %w", err)
		}
	}
	return nil
}

func (p fakeProduct) take(turn *issue.Turn, chip string, locked bool) (issue.Item, error) {
	if p.Finishes {
		if item, found, err := turn.Finish(chip, ""); found || err != nil {
			return item, err
		}
	}
	if locked {
		return issue.Item{}, issue.Unsuitable("This card is already issued")
	}
	return turn.Next(chip)
}

type bench struct {
	*apptest.Desk
	t              *testing.T
	profile, input string
	cards          []*fakeCard
	beforeBegin    func(*issue.Turn) error
}

func newBench(t *testing.T, settings, numbers string) *bench {
	t.Helper()
	b := &bench{t: t}
	b.Desk = apptest.New(t, app.Module{Name: "fake", Kinds: []app.Kind{{Name: "fake", Load: func(document *profile.Document) (app.Product, error) {
		p := fakeProduct{beforeBegin: b.beforeBegin}
		err := profile.Decode(document, &p)
		return p, err
	}}}})
	b.profile, b.input = b.File("badge.toml", "kind='fake'\nname='Badge'\n"+settings), b.File("list.csv", numbers)
	return b
}

func (b *bench) blank(reader string) *fakeCard {
	card := &fakeCard{chip: fmt.Sprint("chip ", len(b.cards))}
	b.cards = append(b.cards, card)
	if err := b.Hub.Insert(reader, card); err != nil {
		b.t.Error(err)
	}
	return card
}

// feed answers every prompt with a blank card.
func (b *bench) feed() {
	b.OnEvent = func(event app.Event) {
		if event.Kind == app.Prompted && event.Text != "" {
			b.blank(event.Reader)
		}
	}
}

func (b *bench) values(count string) app.Values {
	return app.Values{"profile": b.profile, "input": b.input, "reader": apptest.Card, "count": count}
}

func (b *bench) held() []issue.HeldRow {
	b.t.Helper()
	return apptest.Decode[[]issue.HeldRow](b.t, b.Run("batch held", nil))
}

func (b *bench) wantNumbers(want string) {
	b.t.Helper()
	var numbers []string
	for _, card := range b.cards {
		if card.number != "" {
			numbers = append(numbers, card.number)
		}
	}
	if got := fmt.Sprint(numbers); got != want {
		b.t.Errorf("the cards carry %s, want %s", got, want)
	}
}

func (b *bench) wantNotices(want int) []app.Notice {
	b.t.Helper()
	notices, err := b.Notices()
	if err != nil || len(notices) != want {
		b.t.Fatalf("the Desk shows %+v, %v; want %d notices", notices, err, want)
	}
	return notices
}
