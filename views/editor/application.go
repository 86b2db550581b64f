package editor

import (
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/views/internal/ui"
)

var checkLabels = map[string]string{
	"authentication": "Leave out the certificates, SDA and DDA", "pin": "Leave out the PIN", "cryptogram": "Leave out the cryptogram",
}

func (f *form) application(i int) fyne.CanvasObject {
	a := f.spec.Applications[i]
	return ui.Column(
		heading(f, "Application", ui.Slot(), &f.spec.Applications, i, applicationPath, "name"),
		f.field("aid", "Application identifier (AID)", "In hex, or 1PAY.SYS.DDF01 or 2PAY.SYS.DDF01 for a directory.", f.text("", &a.AID)),
		f.field("prove", "Proof", "", f.flag("Act as a terminal towards each card after writing it", &a.Prove)),
		fold("Parts of the proof", len(a.SkipChecks) > 0, f.skippedChecks(a)),
		fold("Certificates and RSA keys", a.IssuerKey != "", f.certificates(a)),
		fold("Device instructions", len(a.Order)+len(a.Groups)+len(a.MayReject)+len(a.Levels) > 0 || a.Optional || a.LeaveOpen || a.UpdateCPLC || a.Log != "",
			f.instructions(a)...),
	)
}

func (f *form) skippedChecks(a *emvprofile.ApplicationSpec) fyne.CanvasObject {
	ticks := ui.Tight()
	for _, check := range emvprofile.Checks() {
		ticks.Add(f.tick(checkLabels[check], slices.Contains(a.SkipChecks, check), func(skipped bool) {
			// A name that is no check goes too, since nothing else could remove it.
			a.SkipChecks = slices.DeleteFunc(a.SkipChecks, func(name string) bool { return name == check || checkLabels[name] == "" })
			if skipped {
				a.SkipChecks = append(a.SkipChecks, check)
			}
		}))
	}
	return f.field("skip_checks", "For cards that do these their own way", "", ticks)
}

func (f *form) certificates(a *emvprofile.ApplicationSpec) fyne.CanvasObject {
	issuers := append([]option{{"", "None"}}, plain(f.vault.issuers...)...)
	return pairs(
		f.field("issuer_key", "Issuer key", "It fills the tags that are set to Automatic.", f.choice(&a.IssuerKey, issuers...)),
		f.field("authentication_code", "Data authentication code", "Two bytes in hex, for SDA.", f.text("0000", &a.AuthenticationCode)),
		f.field("card_key_bits", "Bits of the card's key", "For DDA.", number(f, "No key", &a.CardKeyBits)),
		f.field("pin_key_bits", "Bits of the PIN key", "For a separate key that deciphers PINs.", number(f, "No key", &a.PINKeyBits)),
		f.field("exponent", "Public exponent", "", f.size(&a.Exponent, plain("3", "65537")...)),
		f.field("crt", "CRT coefficient", "", f.usual(&a.CRT, option{"q-inverse", "Inverse of q, mod p"}, option{"p-inverse", "Inverse of p, mod q"})),
	)
}

func (f *form) instructions(a *emvprofile.ApplicationSpec) []fyne.CanvasObject {
	const leadWidth = 210
	order := growing(f, "Add an order", &a.Order, func(o *emvprofile.OrderSpec) fyne.CanvasObject {
		return ui.Row(ui.Sized(leadWidth, 0, f.text("any, first, last or a number", &o.Position)), ui.Grow(f.ids(&o.DGIs)))
	})
	groups := newSeries(f, &a.Groups, func(i int) fyne.CanvasObject { return f.ids(&a.Groups[i]) })
	channels := growing(f, "Add a level", &a.Levels, func(l *emvprofile.LevelSpec) fyne.CanvasObject {
		return ui.Row(ui.Sized(leadWidth, 0, f.choice(&l.Level, levels...)), ui.Grow(f.ids(&l.DGIs)))
	})
	return []fyne.CanvasObject{
		f.field("order", "Order (ORDER)", "DGIs that are sent one after another, from a given command on.", order),
		f.field("groups", "Groups (GROUP)", "DGIs that share one command.", groups.above("Add a group", func() { groups.add(nil) })),
		f.field("levels", "Security levels (SECLEV)", "A channel for each. The last lists no DGIs and takes the rest.", channels),
		f.field("may_reject", "DGIs that the card may reject (VERCNTL)", "", f.ids(&a.MayReject)),
		f.field("log", "For the personalisation log", "Hex, 'text' and {column}s. Card numbers are masked.", f.text("The masked card number", &a.Log)),
		ui.Tight(
			f.flag("Skip the application if it is personalised already (REQ)", &a.Optional),
			f.flag("Leave personalisation open for a later session (LASTSCS)", &a.LeaveOpen),
			f.flag("Update the card's production data (CPLC)", &a.UpdateCPLC),
		),
	}
}
