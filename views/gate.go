package views

import (
	"context"
	"errors"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/training"
	"samdesk/app/vault"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// gate is what a locked desk shows: the first run's set-up, or the way in.
type gate struct {
	*stage
	window *window
	page   *fyne.Container
	// why says what locked the desk, if the operator did not.
	why string
}

func (w *window) showGate(why string) {
	g := &gate{stage: w.newStage(), window: w, page: ui.Slot(), why: why}
	ui.Fill(w.body, g.content)
	g.show(screen.Panel{Content: g.page, Shown: func(*ui.Bridge) {
		if g.Desk.HasVault() {
			g.unlock()
		} else {
			g.setUp()
		}
	}})
}

func (g *gate) card(title, about string, enter func(), parts ...fyne.CanvasObject) {
	head := ui.Beside(ui.GapLarge, ui.Row(ui.Logo(52)), ui.Grow(ui.Tight(ui.Title(title), ui.Muted(about))))
	card := ui.Surface(ui.Pad(ui.GapMargin, ui.GapMargin+4, ui.Spaced(ui.GapLarge, head, ui.Column(parts...))))
	ui.Fill(g.page, ui.WithKeys(ui.Keys{Enter: enter}, ui.Scroll(ui.Pad(ui.Gap, 0, ui.Centre(500, card)))))
}

// links offers those of the jobs that this build has.
func (g *gate) links(actions ...app.Action) fyne.CanvasObject {
	line := ui.Row()
	for _, action := range g.Desk.Allowed(actions) {
		line.Add(ui.NewChip(action.Label, "", func() { g.Open(action) }).As(ui.Quiet))
	}
	return ui.Row(ui.Spacer(), line, ui.Spacer())
}

// attempt opens the vault while the button says so, and shows why if it cannot.
func (g *gate) attempt(button *ui.Button, problem *fyne.Container, open func() (*app.Desk, error), done func(*app.Desk)) {
	if button.Disabled() {
		return
	}
	label := button.Label()
	button.Set("One moment…", "")
	button.Disable()
	var unlocked *app.Desk
	g.Work(func(ctx context.Context) (err error) {
		if unlocked, err = open(); err == nil && ctx.Err() != nil {
			return errors.Join(ctx.Err(), unlocked.Lock())
		}
		return err
	}, func(err error) {
		button.Set(label, "")
		button.Enable()
		if ui.Fill(problem, g.Problem(err)); err == nil {
			done(unlocked)
		}
	})
}

func (g *gate) notice() *fyne.Container {
	if g.why == "" {
		return ui.Slot()
	}
	return ui.Slot(ui.Banner(ui.Info, "", g.why))
}

func (g *gate) unlock() {
	name, passphrase, problem := ui.NewEntry(""), ui.NewSecret(), g.notice()
	name.Put(g.Desk.User)
	name.OnSubmitted = func(string) { ui.Focus(passphrase) }
	button := ui.NewButton("Unlock", "", nil).As(ui.Primary)
	button.OnTapped = func() {
		user, secret := strings.TrimSpace(name.Text), passphrase.Text
		if ui.Focus(passphrase); secret == "" {
			return
		}
		passphrase.SetText("")
		g.attempt(button, problem, func() (*app.Desk, error) { return g.Desk.Unlock(user, secret) }, g.window.enter)
	}
	var hint fyne.CanvasObject
	if g.Desk.Training {
		hint = ui.Note(ui.Info, "In training the names are admin, issuer and agent, and the passphrase is “"+training.Passphrase+"”.")
	}
	g.card("Samdesk is locked", "Give your name and passphrase to open the vault.", button.OnTapped,
		problem, ui.Labelled("Name", "", name), ui.Labelled("Passphrase", "", passphrase), hint, button,
		g.links(app.Action{Label: "Forgotten it? Use the recovery code", Command: "vault recover"}),
		g.links(app.Action{Label: "Restore a backup", Command: "vault restore"}),
		ui.Caption("Vault: "+g.Desk.VaultPath).Centred())
	ui.Focus(passphrase)
}

func (g *gate) setUp() {
	name, passphrase, again, problem := ui.NewEntry(""), ui.NewSecret(), ui.NewSecret(), ui.Slot()
	name.Put(g.Desk.User)
	first := ui.NewField("Passphrase", "Several unrelated words are strong and easy to remember.", passphrase)
	second := ui.NewField("Passphrase again", "", again)
	name.OnSubmitted, passphrase.OnSubmitted = func(string) { ui.Focus(passphrase) }, func(string) { ui.Focus(again) }
	passphrase.OnChanged, again.OnChanged = func(string) { first.SetProblem("") }, func(string) { second.SetProblem("") }
	button := ui.NewButton("Create the vault", "", nil).As(ui.Primary)
	button.OnTapped = func() {
		user, secret, code := strings.TrimSpace(name.Text), passphrase.Text, ""
		switch weak := vault.CheckPassphrase(secret); {
		case weak != nil:
			first.SetProblem(app.Sentence(weak.Error()))
			ui.Focus(passphrase)
		case again.Text != secret:
			second.SetProblem("The two entries are not the same.")
			ui.Focus(again)
		default:
			g.attempt(button, problem, func() (unlocked *app.Desk, err error) {
				unlocked, code, err = g.Desk.Create(user, secret)
				return unlocked, err
			}, func(unlocked *app.Desk) { g.showRecoveryCode(unlocked, code) })
		}
	}
	g.card("Welcome to Samdesk", "First create the vault, the encrypted file that keeps your keys and records. You will be its administrator.", button.OnTapped,
		ui.Labelled("Your name", "", name), first.Container, second.Container, problem, button,
		g.links(app.Action{Label: "Restore a backup instead", Command: "vault restore"}),
		ui.Row(ui.Spacer(), g.window.practiseButton(), ui.Spacer()),
		ui.Caption("Vault: "+g.Desk.VaultPath).Centred())
	ui.Focus(passphrase)
}

func (g *gate) showRecoveryCode(unlocked *app.Desk, code string) {
	g.window.desk = unlocked
	button := ui.NewButton("Open the desk", "", func() { g.window.enter(unlocked) }).As(ui.Primary)
	shown := screen.RecoveryCode(code, button)
	g.stack[0].Unsaved = func() string { return screen.CodeShownOnce }
	g.card("Your recovery code", "It opens the vault if every passphrase is forgotten.", func() { button.Tapped(nil) }, shown, button)
	ui.Focus(shown)
}
