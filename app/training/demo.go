package training

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"samdesk/app"
)

// The samples that the demonstration issues, and the blank cards it uses.
const (
	demoProfile = "staff-card.toml"
	demoList    = "staff.csv"
	demoCard    = "emv-cps"
)

func demoJob() app.Job {
	return app.Job{
		Command: "demo", Title: "Issue three cards in the terminal", NoVault: true, Example: "samdesk demo",
		Summary: "Issues the sample list onto virtual cards, on a training desk that is then thrown away.",
		Do:      demo,
	}
}

func demo(r *app.Run) (result app.Result, err error) {
	folder, err := os.MkdirTemp("", "samdesk-demo-")
	if err != nil {
		return app.Result{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	// Only the system that is shown needs setting up.
	catalog := slices.Clone(r.Catalog)
	for i, module := range catalog {
		if _, shown := (app.Catalog{module}).Twin(demoCard); !shown {
			catalog[i].Train = nil
		}
	}
	desk, tray, err := Open(folder, catalog, Options{Progress: r.Say})
	if err != nil {
		return app.Result{}, err
	}
	defer func() { err = errors.Join(err, desk.Lock()) }()
	in := app.Values{"profile": filepath.Join(tray.Files(), demoProfile), "input": filepath.Join(tray.Files(), demoList)}
	prompts, swapped := make(chan struct{}, 1), make(chan error, 1)
	go func() { swapped <- tray.feed(prompts) }()
	listen := func(event app.Event) {
		if event.Kind == app.Prompted && event.Text != "" {
			prompts <- struct{}{}
		}
		if r.Listen != nil {
			r.Listen(event)
		}
	}
	result, err = desk.Perform(r.Context(), "issue", app.Request{In: in, Listen: listen, Trace: r.Trace}, app.Consent{Confirmed: true})
	close(prompts)
	return result, errors.Join(err, <-swapped)
}

// feed plays the clerk: at each prompt it inserts a blank card.
func (t *Tray) feed(prompts <-chan struct{}) error {
	var errs []error
	for range prompts {
		card, err := t.Add(demoCard, "")
		errs = append(errs, err, t.Insert(app.TrainingCardReader, card.Label))
	}
	return errors.Join(errs...)
}
