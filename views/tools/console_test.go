package tools_test

import (
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/testkit"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
	"samdesk/views/tools"
)

// card can be read after a VERIFY, until it is reset.
type card struct{ verified bool }

func (c *card) ATR() []byte  { return []byte{0x3B, 0x00} }
func (c *card) Reset() error { c.verified = false; return nil }

func (c *card) Transmit(command []byte) ([]byte, error) {
	switch {
	case command[1] == 0x20:
		c.verified = true
		return testkit.Bytes("9000"), nil
	case c.verified:
		return testkit.Bytes("A1A2 9000"), nil
	}
	return testkit.Bytes("6982"), nil
}

func TestConsoleByKeyboard(t *testing.T) {
	desk := apptest.New(t)
	if err := desk.ChangeSettings(func(s *app.Settings) { s.CardReader = apptest.Card }); err != nil {
		t.Fatal(err)
	}
	d := uitest.New(t)
	d.ShowPanel(desk.Desk, tools.Console)
	send := func(text, see string) {
		t.Helper()
		d.Until("Send to be enabled", func() bool { return !sendButton(d).Disabled() })
		d.Type(text)
		d.Key(fyne.KeyReturn)
		d.See(see)
	}
	d.See("reader is empty")
	send("00 20 00 01 02 C1 C", "lost or gained a digit")
	send("2", "no card in the reader")
	d.Fits("console-problem")
	desk.Insert(apptest.Card, &card{})
	d.See("A card is present")
	send("", "00 20 00 01 [2 bytes hidden]")
	send("00 B0 00 00 02", "[2 bytes hidden] 9000")
	d.Press("Show what is read")
	ui.Focus(uitest.After[*ui.Entry](d, ""))
	d.Key(fyne.KeyUp)
	send("", "A1 A2 9000")
	d.See("The card is held")
	if d.Shows("C1 C2") {
		t.Error("the PIN is on screen")
	}

	d.Press("Let go")
	d.Key(fyne.KeyUp)
	send("", "security conditions are not met")
	d.Fits("console")
	desk.Hub.Remove(apptest.Card)
	d.See("reader is empty")
}

func sendButton(d *uitest.Driver) *ui.Button {
	for object := range ui.Walk(d.Window.Content()) {
		if button, ok := object.(*ui.Button); ok && button.Label() == "Send" {
			return button
		}
	}
	return nil
}
