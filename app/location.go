package app

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"samdesk/storage"
)

// DataFolder is the platform's place for Samdesk's files.
func DataFolder() (string, error) {
	base, err := platformDataFolder()
	if err != nil {
		return "", fmt.Errorf("find the data folder (name a vault with --vault): %w", err)
	}
	return filepath.Join(base, "samdesk"), nil
}

func platformDataFolder() (string, error) {
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return os.UserConfigDir()
	}
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "share"), err
}

// HasVault reports whether there is a file at the vault's path.
func (d *Desk) HasVault() bool {
	_, err := os.Stat(d.VaultPath)
	return !errors.Is(err, os.ErrNotExist)
}

func (d *Desk) makeVaultFolder() error {
	if err := os.MkdirAll(filepath.Dir(d.VaultPath), 0o700); err != nil {
		return fmt.Errorf("make the vault's folder: %w", err)
	}
	return nil
}

// purpose keeps training and real work apart: a training vault opens only on
// the training desk, which has no physical readers, and a real one never there.
type purpose struct {
	Training bool `json:"training"`
}

var purposeTable = storage.Table[purpose]{In: storage.Common, Name: "purpose"}

const purposeID = "vault"

func (d *Desk) checkPurpose() error {
	stored, _, err := Load(d, purposeTable, purposeID)
	switch {
	case err != nil:
		return err
	case stored.Training && !d.Training:
		return &Problem{What: "This is a training vault, and its keys never reach a physical reader", Advice: "Open it with --training."}
	case !stored.Training && d.Training:
		return &Problem{What: "This is a real vault, and the training desk never opens one", Advice: "Start without --training."}
	}
	return nil
}
