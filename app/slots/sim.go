package slots

import (
	"fmt"

	"samdesk/app"
	"samdesk/app/internal/twinfile"
	"samdesk/app/readers/vpcd"
	"samdesk/domain/twin"
)

func simJob() app.Job {
	return app.Job{
		Command: "sim", Title: "Serve a virtual card", NoVault: true,
		Summary: "Puts a factory-fresh virtual card into pcscd's vpcd reader until it is stopped.",
		Example: "samdesk sim emv-cps --vpcd 127.0.0.1:35963 --state card.json",
		Steps: app.Ask("Card",
			app.Field{
				Name: "kind", Label: "Kind", Help: "The type of card.", Kind: app.OneOf, Positional: true,
				Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
					return app.ChoicesOf(d.Catalog.Twins(), func(k twin.Kind) app.Choice { return app.Choice{Value: k.Name, Label: k.Title} }), nil
				},
			},
			app.Field{Name: "vpcd", Label: "Address", Help: "Where the vpcd slot listens.", Default: vpcd.DefaultAddress},
			app.Field{Name: "state", Label: "State file", Help: "Keeps the card between runs. It holds the card's keys in clear.", Optional: true},
		),
		Do: serve,
	}
}

func serve(r *app.Run) (app.Result, error) {
	kind, _ := r.Catalog.Twin(r.In["kind"])
	card, save := kind.New(r.Random), func() error { return nil }
	if path := r.In["state"]; path != "" {
		kept, err := twinfile.Open(path, kind.Name, card)
		if err != nil {
			return app.Result{}, err
		}
		save = kept.Save
	}
	r.Say(fmt.Sprintf("Serving a virtual %s card at %s. Stop with Ctrl-C.", kind.Name, r.In["vpcd"]))
	if err := vpcd.Serve(r.Context(), r.In["vpcd"], card, save); err != nil {
		return app.Result{}, err
	}
	return app.Result{Headline: "The virtual card was taken out"}, nil
}
