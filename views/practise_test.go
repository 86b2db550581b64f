package views

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/readers"
)

func TestTheFirstPageOpensTheTrainingDeskAndSaysIfItCannot(t *testing.T) {
	w := openWindow(t, app.NewDesk(filepath.Join(t.TempDir(), "samdesk.vault"), readers.NewVirtual(), catalog.All()), nil)
	ended := make(chan error, 1)
	w.practise = func(context.Context) error { return <-ended }
	w.Press("Practise on the training desk")
	w.See("opens in a second window")
	ended <- errors.New("exit status 1")
	w.See("It may be open already.")
}
