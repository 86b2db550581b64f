// Package tools is the APDU console of the Tools screen.
package tools

import (
	"context"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/app/tools"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

type console struct {
	*screen.Context
	line  *tools.Console
	visit *ui.Bridge

	found []readers.Reader
	// held is the reader as it was when the console took its card, or zero.
	held    readers.Reader
	sending bool
	// typed are the commands of this visit, and recalled is the one in the entry.
	typed    []string
	recalled int

	reader              *ui.Select
	command             *ui.Entry
	send, release       *ui.Button
	followUp, showReads *ui.Check
	state, detail       *ui.Text
	log                 *ui.Table
	tray, problem       *fyne.Container
}

// Console returns the panel. It keeps the card from the first command until
// the operator lets go of it or turns to something else.
func Console(c *screen.Context) screen.Panel {
	p := &console{
		Context: c, line: tools.NewConsole(c.Desk),
		command: ui.NewEntry("00 A4 04 00 00, or reset"), followUp: ui.NewCheck("Follow 61xx and 6Cxx", nil), showReads: ui.NewCheck("Show what is read", nil),
		state: ui.Caption(""), detail: ui.Mono(""), log: ui.NewTable("Command", "Sent", "Answer", "Meaning"),
		tray: ui.Slot(), problem: ui.Slot(),
	}
	p.reader = ui.NewSelect(nil, p.readerChosen)
	p.reader.PlaceHolder = "Choose a reader"
	p.send = ui.NewButton("Send", assets.Play, p.submit).As(ui.Primary)
	p.release = ui.NewButton("Let go", assets.Eject, p.letGo)
	p.followUp.SetChecked(true)
	p.command.TextStyle.Monospace = true
	p.command.OnSubmitted, p.command.OnKey = func(string) { p.submit() }, p.recall
	p.log.OnSelected = func(row int) {
		cells := p.log.Rows()[row]
		p.detail.SetText(strings.TrimSpace(cells[1].Text + "\n" + cells[2].Text + "  " + cells[3].Text))
	}
	return screen.Panel{Shown: p.shown, Content: ui.Spaced(ui.GapSmall,
		ui.Row(ui.Grow(p.reader), p.tray, p.release),
		p.state,
		ui.Grow(p.log), p.detail, p.problem,
		ui.Row(ui.Grow(p.command), p.send),
		ui.Row(ui.Sized(220, 0, p.followUp), ui.Sized(200, 0, p.showReads), ui.Grow(ui.Caption("Data that may be secret is hidden. ↑ recalls a command."))),
	)}
}

func (p *console) shown(visit *ui.Bridge) {
	p.visit, p.held, p.typed, p.recalled = visit, readers.Reader{}, nil, 0
	p.command.Put("")
	p.refresh()
	p.WatchReaders(visit, p.readersChanged)
	ui.Load(visit, func(context.Context) (string, error) {
		settings, err := p.Desk.Settings()
		return settings.CardReader, err
	}, func(assigned string, err error) {
		if p.reader.Selected == "" && assigned != "" {
			p.reader.Selected = assigned
			p.readerChosen(assigned)
		}
		if err != nil {
			ui.Fill(p.problem, p.Problem(err))
		}
	})
	ui.Focus(p.command)
}

func (p *console) readersChanged(found []readers.Reader, err error) {
	p.found, p.reader.Options = found, nil
	for _, reader := range found {
		p.reader.Options = append(p.reader.Options, reader.Name)
	}
	if now := p.chosen(); p.held.Name != "" && (now.State != readers.Present || now.Insertion != p.held.Insertion) {
		p.letGo()
	}
	if p.refresh(); err != nil {
		p.state.SetText(strings.TrimSpace(app.Sentence(err.Error()) + " " + readers.Advice(err)))
	}
}

func (p *console) readerChosen(name string) {
	ui.Fill(p.tray, p.CardHelp(name))
	ui.Fill(p.problem)
	p.letGo()
}

// chosen is the chosen reader as it is now, or zero.
func (p *console) chosen() readers.Reader {
	if i := slices.IndexFunc(p.found, func(r readers.Reader) bool { return r.Name == p.reader.Selected }); i >= 0 {
		return p.found[i]
	}
	return readers.Reader{}
}

func (p *console) refresh() {
	const risk = " Commands are sent as typed, and can change or lock it for good."
	switch reader := p.chosen(); {
	case len(p.found) == 0:
		p.state.SetText("There is no reader. Plug one in.")
	case reader.Name == "":
		p.state.SetText("Choose the reader that holds the card.")
	case p.held.Name != "":
		p.state.SetText("The card is held, so its selected file and verified PINs last until you let go.")
	case reader.State == readers.Present:
		p.state.SetText("A card is present." + risk)
	case reader.State == readers.Empty:
		p.state.SetText("The reader is empty. Put a card in it.")
	default:
		p.state.SetText("Reader: " + screen.Holding(reader) + ".")
	}
	p.reader.Refresh()
	ui.SetEnabled(p.send, !p.sending && p.reader.Selected != "")
	ui.SetEnabled(p.release, !p.sending && p.held.Name != "")
}

func (p *console) letGo() {
	if p.held.Name != "" {
		p.held, p.sending = readers.Reader{}, true
		p.Bridge.Go(func(context.Context) error { p.line.Release(); return nil }, func(error) {
			p.sending = false
			p.refresh()
		})
	}
	p.refresh()
	ui.Focus(p.command)
}

func (p *console) submit() {
	text, reader, visit := strings.TrimSpace(p.command.Text), p.reader.Selected, p.visit
	if text == "" || p.send.Disabled() {
		return
	}
	options := tools.Options{FollowUp: p.followUp.Checked, ShowReads: p.showReads.Checked}
	p.sending = true
	p.refresh()
	var exchanges []tools.Exchange
	var holding bool
	p.Work(func(context.Context) (err error) {
		exchanges, err = p.line.Send(visit.Context(), reader, text, options)
		holding = p.line.Holding()
		return err
	}, func(err error) {
		p.sending, p.held = false, readers.Reader{}
		if holding && visit.Context().Err() == nil {
			p.held = readers.Reader{Name: reader, Insertion: p.chosen().Insertion}
		}
		// A command that was never sent stays, to be corrected.
		if len(exchanges) > 0 {
			p.show(exchanges)
			p.remember(text)
		}
		ui.Fill(p.problem, p.Problem(err))
		p.refresh()
		ui.Focus(p.command)
	})
}

func (p *console) show(exchanges []tools.Exchange) {
	rows := make([][]ui.Cell, len(exchanges))
	for i, e := range exchanges {
		meaning := ui.Cell{Text: e.Meaning}
		if e.Refused {
			meaning.Tone = ui.Warning
		}
		rows[i] = []ui.Cell{{Text: e.Name}, {Text: e.Command, Mono: true}, {Text: e.Answer, Mono: true}, meaning}
	}
	p.log.Append(rows...)
	p.log.Select(len(p.log.Rows()) - 1)
}

func (p *console) remember(text string) {
	p.typed = slices.Compact(append(p.typed, text))
	p.recalled = len(p.typed)
	if strings.TrimSpace(p.command.Text) == text {
		p.command.Put("")
	}
}

// recall walks through the earlier commands with the arrow keys.
func (p *console) recall(key *fyne.KeyEvent) bool {
	switch {
	case key.Name == fyne.KeyUp && p.recalled > 0:
		p.recalled--
	case key.Name == fyne.KeyDown && p.recalled < len(p.typed):
		p.recalled++
	default:
		return false
	}
	p.command.Put(slices.Concat(p.typed, []string{""})[p.recalled])
	return true
}
