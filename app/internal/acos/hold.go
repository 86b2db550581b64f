package acos

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
)

// keyTries is how many failures lock a key or code of these chips.
const keyTries = 8

func serialOf(sam *keyset.SAM) string   { return fmt.Sprintf("%X", sam.Serial) }
func samName(sam *keyset.SAM) string    { return system + " " + serialOf(sam) }
func cardName(card *keyset.Card) string { return fmt.Sprintf("%s %X", card.Kind, card.Serial) }

func samField(help string) app.Field {
	return app.Field{Name: "sam", Label: "SAM reader", Help: help, Kind: app.SAMReader}
}

func expectField() app.Field {
	return app.Field{Name: "expect", Label: "Serial", Help: "Refuses any SAM or card but this one.", Optional: true, Advanced: true}
}

func cardField(label, help string) app.Field {
	return app.Field{Name: "reader", Label: label, Help: help, Kind: app.CardReader, Check: func(reader string, in app.Values) error {
		if reader == in["sam"] {
			return errors.New("this job needs two readers: choose another one here, or for the SAM above")
		}
		return nil
	}}
}

func pinField(label string) app.Field {
	return app.Field{
		Name: "sam-pin", Label: label, Help: fmt.Sprintf("%d wrong ones in a row block the SAM.", keyset.PINTries), Kind: app.Secret,
		Check: func(pin string, _ app.Values) error { return keyset.CheckPIN(pin) },
	}
}

func newPINField() app.Field {
	field := pinField("New PIN")
	field.Name, field.Repeat = "new-pin", true
	field.Help = fmt.Sprintf("%d to 8 digits or letters. Samdesk does not store it.", keyset.MinPIN)
	return field
}

func samAction(label, command, serial string) app.Action {
	return app.Action{Label: label, Command: command, Values: app.Values{"expect": serial}}
}

// unchanged says of an error that nothing was written, unless it says otherwise.
func unchanged(err error) error {
	if err == nil || app.Explain(err).Card != app.NoCard {
		return err
	}
	problem := &app.Problem{Card: app.Unchanged, Err: err}
	if missing, ok := errors.AsType[*keyset.MissingGenerationError](err); ok {
		problem.Advice = "Have an administrator update the SAM (`samdesk acos inject`)."
		if missing.Older() {
			problem.Advice = "The card's keys have been retired. An administrator can bring the last generation back (`samdesk acos reinstate`) to re-key it."
		}
	}
	return problem
}

// openSAM refuses a SAM that is marked as lost.
func openSAM(d *app.Desk, card apdu.Card) (*keyset.SAM, error) {
	sam, err := keyset.OpenSAM(card)
	if errors.Is(err, keyset.ErrNotSAM) {
		return nil, &app.Problem{What: "The SAM's reader holds something else", Advice: "Check which reader is which (`samdesk identify`).", Err: err}
	}
	if err != nil {
		return nil, err
	}
	record, known, err := fleet.Get(d, system, serialOf(sam))
	if err == nil && known && record.State == fleet.Lost {
		err = record.CheckInUse()
	}
	return sam, err
}

func holdSAM(r *app.Run, reader string, use func(*keyset.SAM) error) error {
	return unchanged(r.Hold(reader, acos6.SAMDialect(), func(card apdu.Card) error {
		sam, err := openSAM(r.Desk, card)
		if err != nil {
			return err
		}
		return use(sam)
	}))
}

func expected(r *app.Run, serial []byte) error {
	if want := r.In["expect"]; want != "" && !strings.EqualFold(want, fmt.Sprintf("%X", serial)) {
		return fmt.Errorf("the reader holds %X, not %s", serial, want)
	}
	return nil
}

// review looks at the job's SAM, and returns a function that takes the same
// SAM again after the review.
func review(r *app.Run, look func(*keyset.SAM) error) (again func(use func(*keyset.SAM) error) error, err error) {
	var serial []byte
	err = holdSAM(r, r.In["sam"], func(sam *keyset.SAM) error {
		if err := expected(r, sam.Serial); err != nil {
			return err
		}
		serial = sam.Serial
		return look(sam)
	})
	return func(use func(*keyset.SAM) error) error {
		return holdSAM(r, r.In["sam"], func(sam *keyset.SAM) error {
			if !bytes.Equal(sam.Serial, serial) {
				return errSwapped
			}
			return use(sam)
		})
	}, err
}

var errSwapped = errors.New("the reader no longer holds what was reviewed: start again")

func notInService(sam *keyset.SAM) error {
	if sam.State == keyset.Foreign {
		return &app.Problem{What: samName(sam) + " was not set up by Samdesk", Advice: "`samdesk acos files` shows what is on it."}
	}
	return &app.Problem{
		What: fmt.Sprintf("%s is %s", samName(sam), sam.State), Advice: "Set it up first (`samdesk acos setup`).",
		Next: []app.Action{samAction("Set it up", "acos setup", serialOf(sam))},
	}
}

// guard counts the chip's own word that a secret was wrong, and nothing else.
func guard(chip, secret string, tries int, counts func(acos6.Secret) bool) app.Guard {
	return app.Guard{Card: chip, Secret: secret, Tries: tries, Counts: func(err error) bool {
		denied, ok := errors.AsType[*acos6.DeniedError](err)
		return ok && counts(denied.Secret)
	}}
}

func isPIN(secret acos6.Secret) bool { return secret == acos6.SAMPIN || secret == acos6.HolderPIN }

func pinGuard(chip string, tries int) app.Guard { return guard(chip, "PIN", tries, isPIN) }

func keyGuard(chip string) app.Guard {
	return guard(chip, "key or issuer code", keyTries, func(secret acos6.Secret) bool { return !isPIN(secret) })
}

// unlock submits the PIN of a SAM in service, and keeps its record current.
func unlock(r *app.Run, set keySet, sam *keyset.SAM, pin string) error {
	if err := keyset.CheckPIN(pin); err != nil {
		return err
	}
	record, _, err := fleet.Get(r.Desk, system, serialOf(sam))
	if err != nil {
		return err
	}
	tries := pinGuard(samName(sam), keyset.PINTries)
	if detailOf(record).PINFailures == keyset.PINTries {
		tries.Left = new(int) // A blocked PIN has no last try to ask about.
	}
	err = r.Authenticate(tries, func() error { return sam.Unlock(pin) })
	left := keyset.PINTries
	if denied, ok := errors.AsType[*acos6.DeniedError](err); ok {
		if left = denied.Left; left == 0 {
			err = &app.Problem{
				Err: err, Advice: "An administrator can give it a new PIN (`samdesk acos unblock`).",
				Next: []app.Action{samAction("Unblock it", "acos unblock", serialOf(sam))},
			}
		}
	} else if err != nil {
		return err
	}
	if failure := noteSeen(r.Desk, set, sam, func(d *detail) { d.PINFailures = keyset.PINTries - left }); err == nil {
		return failure
	}
	return err
}

// unlockAs is unlock for a SAM that must have one of the templates.
func unlockAs(r *app.Run, sam *keyset.SAM, templates ...keyset.Template) (keySet, error) {
	set, err := setOf(r.Desk, sam)
	if err == nil {
		err = sam.Serves(set.ID, templates...)
	}
	if err == nil {
		err = unlock(r, set, sam, r.In["sam-pin"])
	}
	return set, err
}
