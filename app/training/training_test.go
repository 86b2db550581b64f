package training_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app/training"
)

func openFresh(folder string) error {
	desk, _, err := training.Open(folder, nil, training.Options{Fresh: true})
	if err != nil {
		return err
	}
	return desk.Lock()
}

func put(t *testing.T, path string) (checkKept func()) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("mine"), 0o600)); err != nil {
		t.Fatal(err)
	}
	return func() {
		if kept, err := os.ReadFile(path); string(kept) != "mine" {
			t.Errorf("%s now holds %.20q, %v", path, kept, err)
		}
	}
}

func TestSomeoneElsesFolderIsRefused(t *testing.T) {
	for _, name := range []string{"cards/1.json", "files/staff.csv", "training.vault"} {
		folder := t.TempDir()
		checkKept := put(t, filepath.Join(folder, name))
		if err := openFresh(folder); err == nil || !strings.Contains(err.Error(), "not a training desk's") {
			t.Errorf("%s: %v", name, err)
		}
		checkKept()
	}
}

func TestStartingAfreshRemovesOnlyTheDesksOwnFiles(t *testing.T) {
	folder := t.TempDir()
	if err := openFresh(folder); err != nil {
		t.Fatal(err)
	}
	defer put(t, filepath.Join(folder, "cards", "artwork.png"))()
	card := filepath.Join(folder, "cards", "7.json")
	put(t, card)
	put(t, filepath.Join(folder, "training.vault"))
	if err := openFresh(folder); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(card); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the old card is still there: %v", err)
	}
}
