package wdcmc

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
	"samdesk/domain/wdcmc"
)

// The fields that several jobs have. The two readers are named as in `issue`.
const (
	samField       = "sam"
	masterField    = "master-sam"
	serialField    = "serial"
	holderField    = "holder"
	replacesField  = "replaces"
	transportField = "transport-key"

	// manualKey is no key's name, since those have no spaces.
	manualKey = "manual example"
)

func samReader(help string) app.Field {
	return app.Field{Name: samField, Label: "SAM reader", Help: help, Kind: app.SAMReader}
}

func masterReader() app.Field {
	return app.Field{
		Name: masterField, Label: "Master SAM reader", Help: "Holds the Master SAM.", Kind: app.CardReader, Check: app.Apart(samField),
	}
}

// expectedSAM lets a job that was started from a SAM's record refuse another.
func expectedSAM() app.Field {
	field := fleet.Field(system)
	field.Label, field.Help = "Expected SAM", "If given, any other SAM is refused."
	field.Optional, field.Positional, field.Advanced = true, false, true
	return field
}

func linkStep(help string) app.Step {
	return app.Step{
		Title: "SAMs", Text: "Only its Master SAM can open a SAM for this, so both must be in a reader.",
		Fields: []app.Field{samReader(help), masterReader(), expectedSAM()},
	}
}

func pinField(name, label, help string) app.Field {
	return app.Field{Name: name, Label: label, Help: help, Kind: app.Secret, Check: func(digits string, _ app.Values) error {
		_, err := parsePIN(digits)
		return err
	}}
}

func newPINField(name, label, help string) app.Field {
	field := pinField(name, label, help)
	field.Repeat = true
	return field
}

func parsePIN(digits string) (pin.PIN, error) {
	p, err := pin.Parse(strings.TrimSpace(digits))
	if err != nil {
		return p, wdcmc.ErrPINLength
	}
	return p, wdcmc.CheckPIN(p)
}

// pinOf returns a PIN that its field has checked.
func pinOf(in app.Values, name string) pin.PIN {
	p, _ := parsePIN(in[name])
	return p
}

// keyChoices lists the 3DES keys of a usage: the newest generation by its
// name, and each older one that still serves as "name#2".
func keyChoices(usage string) func(*app.Desk, app.Values) ([]app.Choice, error) {
	return func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
		all, err := keyring.List(d)
		all = slices.DeleteFunc(all, func(k keyring.Info) bool {
			return k.Usage != usage || k.Algorithm != keys.TDES || k.State != keyring.Active && k.State != keyring.VerifyOnly
		})
		choices := make([]app.Choice, len(all))
		for i, key := range all {
			value := key.Name
			if key.State != keyring.Active || slices.ContainsFunc(all[i+1:], func(k keyring.Info) bool {
				return k.Name == key.Name && k.State == keyring.Active
			}) {
				value += "#" + strconv.Itoa(key.Generation)
			}
			choices[i] = app.Choice{Value: value, Label: fmt.Sprintf("%s (%s, %s)", value, key.Cipher(), key.KCV)}
		}
		return choices, err
	}
}

func keyField(name, label, help string) app.Field {
	return app.Field{Name: name, Label: label, Help: help, Kind: app.OneOf, Choices: keyChoices(keyring.SAM)}
}

// chosenKey describes the key of a choice from keyChoices.
func chosenKey(d *app.Desk, choice string) (keyring.Info, error) {
	name, number, _ := strings.Cut(choice, "#")
	generation, _ := strconv.Atoi(number)
	all, err := keyring.Generations(d, name)
	if err != nil {
		return keyring.Info{}, err
	}
	if len(all) == 0 {
		return keyring.Info{}, keyring.ErrNotFound
	}
	return keyring.Describe(d, name, all[0].Usage, generation)
}

func holdingOf(key keyring.Info) fleet.Holding {
	return fleet.Holding{Key: key.Name, Generation: key.Generation}
}

// openKey00 opens a chosen key whose bytes a SAM's key 00 has or will have.
func openKey00(d *app.Desk, choice string) (keys.Secret, fleet.Holding, error) {
	if choice == manualKey {
		return wdcmc.FactoryKey(), fleet.Holding{Key: manualKey}, nil
	}
	info, err := chosenKey(d, choice)
	if err != nil {
		return keys.Secret{}, fleet.Holding{}, err
	}
	key, _, err := keyring.OpenSecret(d, info.Name, info.Usage, info.Generation)
	if err == nil {
		if err = wdcmc.CheckKey00(key); err != nil {
			err = fmt.Errorf("the key %q has %d bytes: %w", info.Name, info.Size, err)
		}
	}
	return key, holdingOf(info), err
}

// openCardMaster is for jobs that only use the key, which may then be in an HSM.
func (f family) openCardMaster(d *app.Desk) (keys.Key, error) {
	key, _, err := keyring.Open(d, f.CardMaster.Key, keyring.SAM, f.CardMaster.Generation)
	return key, err
}

func transportKeyField() app.Field {
	return app.Field{
		Name: transportField, Label: "Transport key", Kind: app.OneOf, Default: manualKey,
		Help: "The key that the SAM left the factory with. Import the supplier's with the usage transport.",
		Choices: func(d *app.Desk, in app.Values) ([]app.Choice, error) {
			choices, err := keyChoices(keyring.Transport)(d, in)
			return append([]app.Choice{{Value: manualKey, Label: "The example key of the SAM's manual"}}, choices...), err
		},
	}
}

// recordFields say who gets a new SAM, and which one it replaces.
func recordFields() []app.Field {
	replaces := fleet.Field(system)
	replaces.Name, replaces.Label, replaces.Help = replacesField, "Replaces", "The Desk then reminds you to retire that SAM."
	replaces.Optional, replaces.Positional, replaces.Advanced = true, false, true
	return []app.Field{{Name: holderField, Label: "Holder", Help: "The person or till that will have it.", Optional: true}, replaces}
}

// answers are a run's values without its secrets, for an action that repeats it.
func answers(r *app.Run) app.Values {
	values := app.Values{}
	for _, field := range r.Job.Fields() {
		if r.In[field.Name] != "" && !field.IsSecret() && field.Kind != app.SAMReader && field.Kind != app.CardReader {
			values[field.Name] = r.In[field.Name]
		}
	}
	return values
}
