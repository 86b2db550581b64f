package keyring

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/domain/keys"
)

// Field asks for a key in the vault that has one of the usages, or any.
func Field(name, label, help string, usages ...string) app.Field {
	return app.Field{Name: name, Label: label, Help: help, Kind: app.OneOf, Choices: func(d *app.Desk, in app.Values) ([]app.Choice, error) {
		choices, err := Choices(usages...)(d, in)
		if given := in[name]; err == nil && given != "" && !slices.ContainsFunc(choices, func(c app.Choice) bool { return c.Value == given }) {
			err = &app.Problem{Err: whyNot(d, given, usages)}
		}
		return choices, err
	}}
}

// whyNot says why a name is not among the keys of some usages.
func whyNot(d *app.Desk, name string, usages []string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	found, err := load(d, name)
	if err != nil {
		return err
	}
	return wrongUsage(found.Generations[0].Info, strings.Join(usages, " or "))
}

// Choices lists the keys that have one of the usages, or all keys.
func Choices(usages ...string) func(*app.Desk, app.Values) ([]app.Choice, error) {
	return func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
		list, err := List(d)
		var choices []app.Choice
		for i, key := range list {
			newest := i+1 == len(list) || list[i+1].Name != key.Name
			if newest && (len(usages) == 0 || slices.Contains(usages, key.Usage)) {
				about := key.Cipher() + ", " + key.KCV
				if key.State != Active {
					about += ", " + string(key.State)
				}
				choices = append(choices, app.Choice{Value: key.Name, Label: key.Name + " (" + about + ")"})
			}
		}
		return choices, err
	}
}

// NameField asks for a new key's name.
func NameField() app.Field {
	return app.Field{
		Name: "name", Label: "Name", Help: "How profiles refer to the key.", Positional: true,
		Check: func(name string, _ app.Values) error { return CheckName(name) },
	}
}

// UsageField asks for a new key's usage.
func UsageField() app.Field { return usageField(usages[:len(usages)-1]) }

func usageField(offered []usage) app.Field {
	choices := app.ChoicesOf(offered, func(use usage) app.Choice {
		return app.Choice{Value: use.name, Label: use.title + " (" + use.name + ")"}
	})
	return app.Field{Name: "usage", Label: "Usage", Help: "The key is refused for any other use.", Kind: app.OneOf, Choices: app.Fixed(choices...)}
}

// AlgorithmField asks for a new key's algorithm.
func AlgorithmField() app.Field {
	return app.Field{
		Name: "algorithm", Label: "Algorithm", Help: "The cipher that the cards use.", Kind: app.OneOf,
		Choices: app.Fixed(app.Choice{Value: string(keys.TDES), Label: "Triple DES"}, app.Choice{Value: string(keys.AES), Label: "AES"}),
	}
}

// SizeField asks for the length of a key that is to be generated.
func SizeField() app.Field {
	sizes := []app.Choice{{Value: "16", Label: "16 bytes"}, {Value: "24", Label: "24 bytes"}, {Value: "32", Label: "32 bytes (AES-256)"}}
	return app.Field{Name: "size", Label: "Length", Help: "In bytes; 32 is for AES only.", Kind: app.OneOf, Default: "16", Choices: app.Fixed(sizes...)}
}

// NextField asks whether a new key succeeds one that the vault has.
func NextField() app.Field {
	return app.Field{
		Name: "next", Label: "Next generation of an existing key", Kind: app.Switch, Advanced: true,
		Help: "New cards get it; the older generations are kept for the cards that have them.",
	}
}

// NotExportableField asks whether a new key must stay in the vault.
func NotExportableField() app.Field {
	return app.Field{
		Name: "not-exportable", Label: "Never export", Kind: app.Switch, Advanced: true,
		Help: "The key can never be given out in a key block. This cannot be changed later.",
	}
}

// KCVField asks for a check value, for [ExpectKCV].
func KCVField(name, label string) app.Field {
	return app.Field{
		Name: name, Label: label, Help: "From the form or letter. Nothing is saved if it differs.", Optional: true,
		Check: func(value string, _ app.Values) error {
			_, err := parseKCV(value)
			return err
		},
	}
}

// IDField asks for a new key's identifier, which [IDOf] returns.
func IDField() app.Field {
	return app.Field{
		Name: "id", Label: "Identifier", Help: "In hex: how cards name a KMC, or batch files a transport key.", Optional: true,
		Check: func(_ string, in app.Values) error {
			if id, err := hex.DecodeString(IDOf(in)); err != nil || len(id) > 16 {
				return errors.New("an identifier is up to 16 bytes in hex")
			}
			return nil
		},
	}
}

// IDOf returns the answer to [IDField] as [Info.ID] holds it.
func IDOf(in app.Values) string { return strings.ToUpper(strings.Join(strings.Fields(in["id"]), "")) }
