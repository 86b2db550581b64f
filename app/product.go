package app

import (
	"samdesk/app/profile"
	"samdesk/domain/keys"
	"samdesk/domain/twin"
)

// Kind is a kind of profile: the value of a profile's `kind` key.
type Kind struct {
	Name, Title string
	// Load checks a profile without looking at the vault.
	Load func(*profile.Document) (Product, error)
	// Samples are ready profiles and lists.
	Samples []Sample
}

// Sample is a file that ships with the program.
type Sample struct {
	// Name is the file's; a profile's ends in ".toml".
	Name string
	Data []byte
}

// Product is a loaded profile. What can be done with it depends on the further
// interfaces that it implements, such as the batch engine's and the till's.
type Product interface {
	Name() string
	// Keys lists the vault keys that the profile names.
	Keys() []KeyRef
}

// Purpose is a set of things that a product is opened for.
type Purpose uint8

// The purposes.
const (
	// ForIssue is issuing from a list.
	ForIssue Purpose = 1 << iota
	// ForPrepare is writing a batch file, ForBatch issuing from one.
	ForPrepare
	ForBatch
	// ForTill keys are opened to agents when the product is saved.
	ForTill
	// ForAdmin is looking after cards that have been issued.
	ForAdmin
)

// KeyRef is a profile's mention of a vault key.
type KeyRef struct {
	Name  string
	Usage string
	// Algorithm, if set, is the only one that will do.
	Algorithm keys.Algorithm
	// Path is where the profile names it, as in "channel.kmc".
	Path string
	// For is when the key must be in the vault.
	For Purpose
}

// The training desk's virtual readers.
const (
	TrainingCardReader   = "Training card reader"
	TrainingSAMReader    = "Training SAM reader"
	TrainingSecondReader = "Training second reader"
)

// Trainer builds a training desk. The readers are emptied after each module.
type Trainer interface {
	// Desk is unlocked as an administrator.
	Desk() *Desk
	// Perform runs a job, with its irreversible steps confirmed.
	Perform(command string, in Values) (Result, error)
	// File puts a sample among the training files and returns its path.
	File(sample Sample) (string, error)
	// Card adds a factory-fresh card of a twin kind to the tray, under a
	// label that is its own, such as "Debit SAM (PIN 1234)".
	Card(kind, label string) (twin.Card, error)
	// Insert puts a card of the tray into a reader.
	Insert(reader, label string) error
}
