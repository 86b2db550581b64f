package views

import (
	"context"
	"os"
	"os/exec"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// runTrainingDesk starts the program a second time, on the training desk, and
// waits until that window or this one is closed. A process of its own keeps
// training keys and physical readers apart.
func runTrainingDesk(ctx context.Context) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	desk := exec.CommandContext(context.WithoutCancel(ctx), program, "--training")
	if err := desk.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- desk.Wait() }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return nil
	}
}

// practiseButton opens the training desk. On that desk itself it is nil.
func (w *window) practiseButton() fyne.CanvasObject {
	if w.desk.Training {
		return nil
	}
	const label = "Practise on the training desk"
	button := ui.NewChip(label, assets.Training, nil)
	button.OnTapped = func() {
		button.Set("The training desk opens in a second window", assets.Training)
		button.Disable()
		w.bridge.Go(w.practise, func(err error) {
			button.Set(label, assets.Training)
			button.Enable()
			if err != nil {
				ui.Tell("The training desk did not open", w.stage.Problem(&app.Problem{Err: err, Advice: "It may be open already. Look for its window."}))
			}
		})
	}
	return button
}
