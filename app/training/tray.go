package training

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"samdesk/app"
	"samdesk/app/internal/twinfile"
	"samdesk/app/readers"
	"samdesk/domain/twin"
)

// Card is a virtual card of the tray.
type Card struct {
	Label string `json:"label"`
	Kind  string `json:"kind"`
	// Reader is where it is, or empty while it lies in the tray.
	Reader string `json:"reader"`
	Number int    `json:"number"`
}

// inventory is what the tray keeps beside its cards' own files.
type inventory struct {
	Cards []Card `json:"cards"`
	Made  int    `json:"made"`
	// Trained lists the modules that are set up; Building is the one under way.
	Trained  []string `json:"trained"`
	Building string   `json:"building"`
}

// Tray holds the training desk's cards, and moves them in and out of its
// readers. It is safe for concurrent use.
type Tray struct {
	desk   *app.Desk
	hub    *readers.Virtual
	folder string

	mu sync.Mutex
	inventory
	loaded map[int]*twinfile.Card
}

// Readers are the names of the training desk's readers.
func Readers() []string {
	return []string{app.TrainingCardReader, app.TrainingSAMReader, app.TrainingSecondReader}
}

func (t *Tray) inventoryPath() string { return filepath.Join(t.folder, cardsFolder, "tray.json") }

func (t *Tray) cardPath(card Card) string {
	return filepath.Join(t.folder, cardsFolder, fmt.Sprintf("%d.json", card.Number))
}

// Files is the folder with the sample profiles and lists.
func (t *Tray) Files() string { return filepath.Join(t.folder, filesFolder) }

// Kinds are the blank cards that can be taken.
func (t *Tray) Kinds() []twin.Kind { return t.desk.Catalog.Twins() }

func (t *Tray) load() error {
	raw, err := os.ReadFile(t.inventoryPath())
	if err != nil {
		return err
	}
	return json.Unmarshal(raw, &t.inventory)
}

// refill puts the cards back where they were when the desk was last used.
func (t *Tray) refill() error {
	for _, card := range t.inventory.Cards {
		if card.Reader != "" {
			if err := t.insert(card.Reader, card); err != nil {
				return err
			}
		}
	}
	return nil
}

// locate notes where each card is now, since a pulled card leaves by itself.
func (t *Tray) locate() {
	for i, card := range t.inventory.Cards {
		t.inventory.Cards[i].Reader = ""
		for _, reader := range Readers() {
			if inside, ok := t.hub.Card(reader).(*twinfile.Card); ok && inside == t.loaded[card.Number] {
				t.inventory.Cards[i].Reader = reader
			}
		}
	}
}

// change runs an action on the tray and saves the outcome.
func (t *Tray) change(action func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.locate()
	err := action()
	t.locate()
	return errors.Join(err, twinfile.WriteJSON(t.inventoryPath(), t.inventory))
}

// Cards lists the cards in the order in which they were made.
func (t *Tray) Cards() []Card {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.locate()
	return slices.Clone(t.inventory.Cards)
}

func (t *Tray) find(label string) (Card, error) {
	i := slices.IndexFunc(t.inventory.Cards, func(c Card) bool { return c.Label == label })
	if i < 0 {
		return Card{}, fmt.Errorf("the tray has no card %q", label)
	}
	return t.inventory.Cards[i], nil
}

func (t *Tray) twin(card Card) (*twinfile.Card, error) {
	if loaded, ok := t.loaded[card.Number]; ok {
		return loaded, nil
	}
	kind, ok := t.desk.Catalog.Twin(card.Kind)
	if !ok {
		return nil, fmt.Errorf("there is no virtual card of the kind %q", card.Kind)
	}
	loaded, err := twinfile.Open(t.cardPath(card), kind.Name, kind.New(t.desk.Random))
	if err == nil {
		t.loaded[card.Number] = loaded
	}
	return loaded, err
}

// Add takes a factory-fresh card into the tray. Without a label it is named
// after its kind.
func (t *Tray) Add(kind, label string) (card Card, err error) {
	err = t.change(func() error {
		known, _ := t.desk.Catalog.Twin(kind)
		card = Card{Label: label, Kind: kind, Number: t.Made + 1}
		for n := 1; label == ""; n++ {
			card.Label = fmt.Sprintf("%s %d", known.Title, n)
			if _, absent := t.find(card.Label); absent != nil {
				break
			}
		}
		if _, absent := t.find(card.Label); absent == nil {
			return fmt.Errorf("the tray already has a card %q", label)
		}
		if _, err := t.twin(card); err != nil {
			return err
		}
		t.Made, t.inventory.Cards = card.Number, append(t.inventory.Cards, card)
		return nil
	})
	return card, err
}

// Insert puts a card into a reader. The card that was there goes back to the tray.
func (t *Tray) Insert(reader, label string) error {
	return t.change(func() error {
		card, err := t.find(label)
		if err != nil {
			return err
		}
		if card.Reader != "" {
			t.hub.Remove(card.Reader)
		}
		return t.insert(reader, card)
	})
}

func (t *Tray) insert(reader string, card Card) error {
	loaded, err := t.twin(card)
	if err != nil {
		return err
	}
	return t.hub.Insert(reader, loaded)
}

// Remove takes the card in a reader back to the tray, also in mid-operation.
func (t *Tray) Remove(reader string) error {
	return t.change(func() error {
		t.hub.Remove(reader)
		return nil
	})
}

// PullAt has the card in a reader leave at a command, counted from now.
func (t *Tray) PullAt(reader string, at twin.Pull) { t.hub.PullAt(reader, at) }

// Discard throws a card away.
func (t *Tray) Discard(label string) error {
	return t.change(func() error {
		card, err := t.find(label)
		if err != nil {
			return err
		}
		if card.Reader != "" {
			t.hub.Remove(card.Reader)
		}
		delete(t.loaded, card.Number)
		t.inventory.Cards = slices.DeleteFunc(t.inventory.Cards, func(c Card) bool { return c.Number == card.Number })
		return os.Remove(t.cardPath(card))
	})
}
