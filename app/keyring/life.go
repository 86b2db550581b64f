package keyring

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/storage"
)

// change edits a generation that is not destroyed, and logs that.
func change(r *app.Run, tx *storage.Tx, name string, number int, entry app.Entry, edit func(*generation)) error {
	if !r.May(app.Administrators) {
		return fmt.Errorf("change a key: %w", app.ErrForbidden)
	}
	found, home, err := find(r.Desk, tx, name)
	switch {
	case err != nil:
		return err
	case number < 1 || number > len(found.Generations):
		return fmt.Errorf("the key %q has no generation %d", name, number)
	case found.Generations[number-1].State == Destroyed:
		return fmt.Errorf("generation %d of the key %q is destroyed", number, name)
	}
	edit(&found.Generations[number-1])
	r.NoteKeyChange()
	return errors.Join(tableIn(home).Put(tx, name, found), r.Log(tx, entry))
}

// SetState moves a generation between active, verify-only and retired.
func SetState(r *app.Run, tx *storage.Tx, name string, number int, state State) error {
	if state != Active && state != VerifyOnly && state != Retired {
		return fmt.Errorf("a key cannot be set to %q", state)
	}
	entry := app.Entry{Kind: "key.state", Summary: fmt.Sprintf("Generation %d of key %s is now %s", number, name, state)}
	return change(r, tx, name, number, entry, func(g *generation) { g.State = state })
}

// Schedule sets [Info.RotateBy], or clears it with an empty day.
func Schedule(r *app.Run, key Info, day string) error {
	entry := app.Entry{Kind: "key.scheduled", Summary: fmt.Sprintf("Key %s is to be rotated by %s", key.Name, day)}
	if day == "" {
		entry.Summary = "Key " + key.Name + " has no rotation date any more"
	}
	return r.Vault.Update(func(tx *storage.Tx) error {
		return change(r, tx, key.Name, key.Generation, entry, func(g *generation) { g.RotateBy = day })
	})
}

// Destroy erases a generation's value from the vault's file, and leaves its
// record. It is for the caller to see that nothing depends on the key.
func Destroy(r *app.Run, key Info, details ...app.Fact) error {
	if err := r.PermitSensitive(); err != nil {
		return err
	}
	entry := app.Entry{
		Kind: "key.destroyed", Summary: fmt.Sprintf("Generation %d of key %s destroyed", key.Generation, key.Name),
		Details: append(key.Facts(), details...),
	}
	return erase(r, key, entry, func(g *generation) { g.State, g.RotateBy = Destroyed, "" })
}

// remnants has a record from the commit that drops a key's value until the
// compaction that removes its sealed bytes from the file's freed pages.
var remnants = storage.Table[bool]{In: storage.Admin, Name: "key remnants"}

const owed = "compaction"

func erase(r *app.Run, key Info, entry app.Entry, edit func(*generation)) error {
	err := r.Vault.Update(func(tx *storage.Tx) error {
		err := change(r, tx, key.Name, key.Generation, entry, func(g *generation) {
			g.Value = nil
			edit(g)
		})
		if err != nil {
			return err
		}
		return remnants.Put(tx, owed, true)
	})
	if err != nil {
		return err
	}
	return scrub(r)
}

// scrub compacts the vault if that is owed. It also runs after every job, in
// case a crash or a full disk came between.
func scrub(r *app.Run) error {
	if !r.May(app.Administrators) {
		return nil
	}
	if _, found, err := app.Load(r.Desk, remnants, owed); err != nil || !found {
		return err
	}
	if err := r.Vault.Compact(); err != nil {
		return &app.Problem{
			What: "A key's value was dropped, but its encrypted bytes are still in the vault's file", Err: err,
			Advice: "Samdesk tries again after each job of an administrator.",
		}
	}
	return r.Vault.Update(func(tx *storage.Tx) error { return remnants.Delete(tx, owed) })
}
