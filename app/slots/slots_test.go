package slots_test

import (
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/apdu"
)

// labelled is a card that has nothing but an ATR.
type labelled struct {
	apdu.Card
	atr string
}

func (c labelled) ATR() []byte  { return []byte(c.atr) }
func (c labelled) Reset() error { return nil }

func TestSlotsAreConfirmedByProbing(t *testing.T) {
	d := apptest.New(t, app.Module{Name: "test", Recognise: func(_ *app.Desk, _ string, card apdu.Card) (*app.Sighting, error) {
		return &app.Sighting{Title: "a " + string(card.ATR()), SAM: string(card.ATR()) == "SAM"}, nil
	}})
	d.Insert(apptest.Card, labelled{atr: "purse"})
	d.Insert(apptest.SAM, labelled{atr: "SAM"})
	d.Fails("identify", nil, "required")
	d.Fails("readers assign", app.Values{"reader": apptest.SAM, "sam": apptest.Card}, "No SAM answers", "a purse")
	d.Fails("readers assign", app.Values{"reader": apptest.Card, "sam": apptest.Third}, "nothing that answers")
	d.Run("readers assign", app.Values{"reader": apptest.Card, "sam": apptest.SAM})
	d.Restart()
	if got := d.Run("identify", nil).Headline; got != "a purse" {
		t.Errorf("the assigned slot holds %s", got)
	}
}
