package till

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/history"
	"samdesk/app/readers"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/apdu"
	"samdesk/views/internal/ui"
)

// setup is the product and the slots that the counter works with.
type setup struct {
	products             []string
	product, reader, sam string
	// opened is nil while fault says why the product cannot be used.
	opened *till.Till
	fault  error
	// samPIN is kept in memory until the SAM leaves, the desk is locked, or a
	// job has changed any SAM, perhaps its PIN. samChange is the last such entry.
	samPIN    string
	provenPIN bool
	samChange uint64
}

// load completes the operator's choices from the vault.
func (s setup) load(d *app.Desk) setup {
	settings, settingsErr := d.Settings()
	latest, latestErr := till.Latest(d, 1)
	changes, historyErr := history.Page(d, history.Query{Kind: "sam", Newest: true}, 1)
	if len(changes) > 0 {
		s.samChange = changes[0].Seq
	}
	s.reader, s.sam, s.opened = cmp.Or(s.reader, settings.CardReader), cmp.Or(s.sam, settings.SAMReader), nil
	s.products, s.fault = till.Products(d)
	if s.fault = errors.Join(s.fault, settingsErr, latestErr, historyErr); s.fault != nil || len(s.products) == 0 {
		return s
	}
	if s.product == "" && len(latest) > 0 {
		s.product = latest[0].Product
	}
	s.product = s.products[max(slices.Index(s.products, s.product), 0)]
	if opened, err := till.Open(d, s.product); err != nil {
		s.fault = &app.Problem{What: "The till cannot take " + s.product, Err: err}
	} else {
		s.opened = opened
	}
	return s
}

func (k *counter) loadSetup(then func()) {
	chosen := k.setup
	ui.Load(k.loading.Next(k.visit), func(context.Context) (setup, error) { return chosen.load(k.Desk), nil }, func(loaded setup, err error) {
		loaded.samPIN, loaded.fault = k.samPIN, cmp.Or(loaded.fault, err)
		if loaded.samChange != k.samChange {
			loaded.samPIN = ""
		}
		k.setup = loaded
		k.drawBar()
		then()
	})
}

// ready returns a till that no later choice on screen can change.
func (s setup) ready() *till.Till {
	t := *s.opened
	t.Reader, t.SAM, t.SAMPIN = s.reader, s.sam, s.samPIN
	return &t
}

// distrustPIN forgets a SAM's PIN that may have caused err, so that the next
// card does not spend another of its tries.
func (s *setup) distrustPIN(err error) {
	if _, counted := apdu.TriesLeft(err); counted || !s.provenPIN {
		s.samPIN = ""
	}
}

func names(found []readers.Reader) []string {
	all := make([]string, len(found))
	for i, reader := range found {
		all[i] = reader.Name
	}
	return all
}

func (k *counter) drawBar() {
	if len(k.products) == 0 {
		ui.Fill(k.bar)
		return
	}
	row := ui.Row(k.choice("Product", k.products, &k.product), k.choice("Reader", names(k.found), &k.reader))
	if k.opened != nil && k.opened.Terms().NeedsSAM {
		row.Add(k.choice("SAM", names(k.found), &k.sam))
	}
	ui.Fill(k.bar, row)
}

func (k *counter) choice(label string, options []string, value *string) fyne.CanvasObject {
	list := ui.NewSelect(options, nil)
	list.PlaceHolder = "Choose…"
	list.SetSelected(*value)
	list.OnChanged = func(option string) {
		if option != *value {
			*value = option
			k.loadSetup(k.restart)
		}
	}
	return ui.Grow(ui.Row(ui.Caption(label).Whole(), ui.Grow(list)))
}

func (k *counter) noProduct() fyne.CanvasObject {
	if k.fault != nil {
		return k.Problem(k.fault)
	}
	return ui.Panel("", ui.Lead(ui.Neutral, assets.Till, "No purse product yet",
		"An administrator adds one from its profile. A product whose cards were issued here appears by itself."),
		k.Actions([]app.Action{{Label: "Add a product", Command: "product add"}}))
}

func (k *counter) notice() fyne.CanvasObject {
	if k.opened == nil {
		return k.Problem(k.fault)
	}
	return ui.Caption(k.opened.Terms().Notice)
}

// missing asks for what the till still needs before it can take the card.
func (k *counter) missing() fyne.CanvasObject {
	if k.opened == nil {
		return ui.Column(k.Problem(k.fault))
	}
	switch terms := k.opened.Terms(); {
	case terms.NeedsSAM && (k.at.sam == insertion{} || k.sam == k.reader):
		return ui.Panel("", ui.Lead(ui.Info, assets.Chip, "Put the till's SAM in its slot",
			k.product+" works through a SAM. Choose its slot above."), k.CardHelp(k.sam))
	case terms.NeedsSAMPIN && k.samPIN == "":
		entry := ui.NewSecret()
		submit := func() {
			k.samPIN, k.provenPIN = entry.Text, false
			k.restart()
		}
		return ui.WithKeys(ui.Keys{Enter: submit}, ui.Panel("",
			ui.Lead(ui.Info, assets.Chip, "Unlock the SAM", "You are asked once, until the SAM is taken out or the desk is locked."),
			ui.Labelled("SAM PIN", "", entry), ui.Flow(ui.NewButton("Unlock", assets.Lock, submit).As(ui.Primary))))
	}
	return nil
}
