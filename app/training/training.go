// Package training is the desk on which mistakes cost nothing: a vault of its
// own with sample keys and products, virtual readers, and a tray of virtual
// cards. Each module sets its part up by running its real jobs.
package training

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"samdesk/app"
	"samdesk/app/internal/twinfile"
	"samdesk/app/readers"
	"samdesk/domain/twin"
	"samdesk/storage"
)

// Passphrase opens the training vault for its operators admin, issuer and agent.
const Passphrase = "training"

const (
	vaultFile   = "training.vault"
	cardsFolder = "cards"
	filesFolder = "files"
)

// Folder is where the training desk lives: $SAMDESK_TRAINING, or in the data folder.
func Folder() (string, error) {
	if folder := os.Getenv("SAMDESK_TRAINING"); folder != "" {
		return filepath.Abs(folder)
	}
	data, err := app.DataFolder()
	return filepath.Join(data, "training"), err
}

// Options are for [Open].
type Options struct {
	// User is admin unless set.
	User string
	// Fresh throws the present training desk away first.
	Fresh bool
	// Progress hears of each system while it is set up.
	Progress func(string)
	Vault    storage.Options
}

// Open returns the training desk in a folder, unlocked, and sets up whatever
// is not yet there.
func Open(folder string, catalog app.Catalog, options Options) (*app.Desk, *Tray, error) {
	tray := &Tray{hub: readers.NewVirtual(Readers()...), folder: folder, loaded: map[int]*twinfile.Card{}}
	own := Module(tray)
	catalog = slices.DeleteFunc(slices.Clone(catalog), func(m app.Module) bool { return m.Name == own.Name })
	locked := app.NewDesk(filepath.Join(folder, vaultFile), tray.hub, append(catalog, own))
	locked.Training, locked.VaultOptions = true, options.Vault
	tray.desk = locked
	if tray.load() != nil || tray.Building != "" || options.Fresh || !locked.HasVault() {
		if err := tray.start(); err != nil {
			return nil, nil, fmt.Errorf("start the training desk: %w", err)
		}
	}
	if err := tray.refill(); err != nil {
		return nil, nil, err
	}
	if err := tray.train(options.Progress); err != nil {
		return nil, nil, err
	}
	if options.User == "" {
		options.User = locked.User
	}
	desk, err := locked.Unlock(options.User, Passphrase)
	if errors.Is(err, storage.ErrPassphrase) {
		err = &app.Problem{Err: err, Advice: "To start training afresh, run `samdesk --training --fresh`."}
	}
	return desk, tray, err
}

// ownCardFile matches the names of the virtual cards' files.
var ownCardFile = regexp.MustCompile(`^\d+\.json(\.new)?$`)

// checkOwn refuses a folder in which starting afresh would destroy anything
// but a training desk. The tray's inventory is the mark of one.
func (t *Tray) checkOwn() error {
	if t.desk.HasVault() {
		// A training vault may be damaged, or have another passphrase by now.
		switch old, err := t.desk.Unlock(t.desk.User, Passphrase); {
		case err == nil:
			return old.Lock()
		case errors.Is(err, storage.ErrBusy):
			return err
		}
	}
	if _, err := os.Stat(t.inventoryPath()); err == nil {
		return nil
	}
	cards, _ := os.ReadDir(filepath.Join(t.folder, cardsFolder))
	files, _ := os.ReadDir(t.Files())
	if t.desk.HasVault() || len(cards)+len(files) > 0 {
		return fmt.Errorf("%s holds files that are not a training desk's: name an empty folder in SAMDESK_TRAINING", t.folder)
	}
	return nil
}

// empty removes the desk's vault and cards, and leaves it marked as unfinished.
func (t *Tray) empty() error {
	cards := filepath.Join(t.folder, cardsFolder)
	if err := errors.Join(os.MkdirAll(cards, 0o700), os.MkdirAll(t.Files(), 0o700)); err != nil {
		return err
	}
	if err := twinfile.WriteJSON(t.inventoryPath(), inventory{Building: vaultFile}); err != nil {
		return err
	}
	entries, err := os.ReadDir(cards)
	for _, entry := range entries {
		if ownCardFile.MatchString(entry.Name()) {
			err = errors.Join(err, os.Remove(filepath.Join(cards, entry.Name())))
		}
	}
	if t.desk.HasVault() {
		err = errors.Join(err, os.Remove(t.desk.VaultPath))
	}
	return err
}

// start makes an empty training desk, in place of any that is there.
func (t *Tray) start() error {
	if err := t.checkOwn(); err != nil {
		return err
	}
	if err := t.empty(); err != nil {
		return err
	}
	t.inventory = inventory{}
	desk, _, err := t.desk.Create(t.desk.User, Passphrase)
	if err != nil {
		return err
	}
	return errors.Join(
		desk.Vault.AddOperator("issuer", Passphrase, app.Issuer),
		desk.Vault.AddOperator("agent", Passphrase, app.Agent),
		desk.ChangeSettings(func(s *app.Settings) { s.CardReader, s.SAMReader = app.TrainingCardReader, app.TrainingSAMReader }),
		desk.Lock(),
		twinfile.WriteJSON(t.inventoryPath(), t.inventory),
	)
}

func (t *Tray) train(progress func(string)) (err error) {
	modules := slices.DeleteFunc(slices.Clone(t.desk.Catalog), func(m app.Module) bool {
		return m.Train == nil || slices.Contains(t.Trained, m.Name)
	})
	if len(modules) == 0 {
		return nil
	}
	desk, err := t.desk.Unlock(t.desk.User, Passphrase)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, desk.Lock()) }()
	for _, module := range modules {
		if progress != nil {
			progress("Setting up training: " + module.Name)
		}
		if err := t.trainModule(desk, module); err != nil {
			return fmt.Errorf("set up training for %s: %w", module.Name, err)
		}
	}
	return nil
}

func (t *Tray) trainModule(desk *app.Desk, module app.Module) error {
	mark := func(building string, trained ...string) error {
		return t.change(func() error {
			for _, reader := range Readers() {
				t.hub.Remove(reader)
			}
			t.Building, t.Trained = building, append(t.Trained, trained...)
			return nil
		})
	}
	if err := mark(module.Name); err != nil {
		return err
	}
	if err := module.Train(trainer{t, desk}); err != nil {
		return err
	}
	return mark("", module.Name)
}

// trainer implements app.Trainer.
type trainer struct {
	*Tray
	unlocked *app.Desk
}

func (t trainer) Desk() *app.Desk { return t.unlocked }

func (t trainer) Perform(command string, in app.Values) (app.Result, error) {
	result, err := t.unlocked.Perform(context.Background(), command, app.Request{In: in}, app.Consent{Confirmed: true})
	if err != nil {
		return result, fmt.Errorf("%s: %w", command, err)
	}
	return result, nil
}

func (t trainer) File(sample app.Sample) (string, error) {
	path := filepath.Join(t.Files(), sample.Name)
	return path, os.WriteFile(path, sample.Data, 0o600)
}

func (t trainer) Card(kind, label string) (twin.Card, error) {
	card, err := t.Add(kind, label)
	if err != nil {
		return nil, err
	}
	return t.loaded[card.Number], nil
}
