package custody

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/storage"
)

const (
	mostCustodians = 3
	sourceEnter    = "enter"
)

func ceremonyJob() app.Job {
	steps := []app.Step{
		{Title: "Key", Fields: []app.Field{keyring.NameField(), keyring.UsageField()}},
		{Title: "Kind", Fields: []app.Field{
			keyring.AlgorithmField(), keyring.SizeField(),
			{
				Name: "custodians", Label: "Custodians", Help: "The key takes every one of their components.", Kind: app.OneOf, Default: "2",
				Choices: app.Fixed(app.Choice{Value: "2", Label: "Two"}, app.Choice{Value: "3", Label: "Three"}),
			},
			keyring.IDField(), keyring.NextField(), keyring.NotExportableField(),
		}},
	}
	for n := 1; n <= mostCustodians; n++ {
		steps = append(steps, custodianStep(n))
	}
	combined := keyring.KCVField("kcv", "Check value of the whole key")
	combined.When = func(_ *app.Desk, in app.Values) bool { return allEntered(in) || in["kcv"] != "" }
	return app.Job{
		Command: "key ceremony", Title: "Hold a key ceremony", Screen: app.KeysScreen, Group: addGroup, Roles: app.Administrators,
		Summary: "Makes a key from the components of two or three custodians, none of whom sees another's.",
		Example: "samdesk key ceremony kmc --usage kmc --algorithm tdes --custodian-1 Ada --custodian-2 Ben --kcv 8BAF47 --record kmc.pdf",
		Steps: append(steps, app.Step{Title: "Record", Text: "Everyone may come back to the screen.", Fields: []app.Field{
			combined,
			{Name: "witness", Label: "Witness", Help: "Someone who watches and holds no component.", Optional: true},
			{
				Name: "record", Label: "Ceremony record", Help: "A PDF for all to sign. It holds no component.",
				Kind: app.OutputFile, Default: "ceremony.pdf", Extensions: []string{".pdf"}, Optional: true,
			},
		}}),
		Plan: planCeremony,
	}
}

// of names one custodian's field.
func of(n int, field string) string { return fmt.Sprint(field, "-", n) }

func custodianStep(n int) app.Step {
	present := func(_ *app.Desk, in app.Values) bool { return n <= max(in.Int("custodians"), 2) }
	generates := func(d *app.Desk, in app.Values) bool { return present(d, in) && in[of(n, "source")] == sourceGenerate }
	enters := func(d *app.Desk, in app.Values) bool { return present(d, in) && !generates(d, in) }
	kcv := keyring.KCVField(of(n, "kcv"), fmt.Sprintf("Check value of component %d", n))
	kcv.When, kcv.Check = enters, func(value string, in app.Values) error {
		if component, unreadable := componentIn(in, n); unreadable == nil {
			return keyring.ExpectKCV(component, value)
		}
		return nil // The component's own field says what is wrong.
	}
	return app.Step{
		Title: fmt.Sprint("Custodian ", n), Text: "Everyone else must now leave the screen and the keyboard to this custodian.",
		Fields: []app.Field{
			{
				Name: of(n, "custodian"), Label: fmt.Sprintf("Name of custodian %d", n), Help: "As it is to appear in the record.", When: present,
				Check: func(name string, in app.Values) error {
					for earlier := 1; earlier < n; earlier++ {
						if storage.SameOperator(name, in[of(earlier, "custodian")]) {
							return errors.New("one person must not hold two components")
						}
					}
					return nil
				},
			},
			{
				Name: of(n, "source"), Label: "Source", Help: "A new component is written to your form, and never shown.", Kind: app.OneOf, Default: sourceEnter, When: present,
				Choices: app.Fixed(app.Choice{Value: sourceEnter, Label: "I enter my component"}, app.Choice{Value: sourceGenerate, Label: "Generate one for me"}),
			},
			{
				Name: of(n, "component"), Label: fmt.Sprintf("Component %d", n), Help: "In hex, with or without spaces.", Kind: app.Secret, When: enters,
				Check: func(_ string, in app.Values) error {
					_, err := componentIn(in, n)
					return err
				},
				Hint: func(_ string, in app.Values) string { return componentHint(in, n) },
			},
			kcv,
			{
				Name: of(n, "form"), Label: fmt.Sprintf("Form of component %d", n), Kind: app.OutputFile, When: generates,
				Help:    "A PDF with the component in clear. Save it on a drive of your own, print it, and erase the file.",
				Default: of(n, "component") + ".pdf", Extensions: []string{".pdf"},
			},
		},
	}
}

func allEntered(in app.Values) bool {
	for n := 1; n <= in.Int("custodians"); n++ {
		if in[of(n, "source")] == sourceGenerate {
			return false
		}
	}
	return true
}

func componentIn(in app.Values, n int) (keys.Secret, error) {
	component, err := keyring.ParseComponent(keys.Algorithm(in["algorithm"]), in[of(n, "component")])
	if size := in.Int("size"); err == nil && size != 0 && component.Size() != size {
		return keys.Secret{}, fmt.Errorf("it has %d bytes, but the key's length (--size) is %d", component.Size(), size)
	}
	return component, err
}

func componentHint(in app.Values, n int) string {
	component, err := componentIn(in, n)
	var c custodian
	if err != nil || c.take(component) != nil {
		return ""
	}
	if c.Parity == "" {
		return "Check value " + c.KCV + "."
	}
	return "Check value " + c.KCV + ". DES parity is " + c.Parity + "."
}
