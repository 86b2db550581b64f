package wdcmc

import (
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/domain/wdcmc"
)

const (
	cardMasterField = "card-master-key"
	separateField   = "separate-keys"
	renewField      = "renew-set"
	algorithmField  = "algorithm"
)

func masterJob() app.Job {
	return app.Job{
		Command: "wdcmc master", Title: "Create a Master SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Loads keys from the vault into a blank WD-CMC SAM, from which all other SAMs are made.",
		Example: `samdesk wdcmc master --sam "ACS ACR39U 00 00" --card-master-key ncmc-card-master --set-a-key ncmc-set-a --set-b-key ncmc-set-b --yes`,
		Steps: []app.Step{
			{
				Title: "SAM", Text: "The keys reach a Master SAM in clear, so do this at a desk that you trust.",
				Fields: append([]app.Field{samReader("Holds the blank SAM."), transportKeyField()}, recordFields()...),
			},
			{
				Title: "Card master key", Text: "A Master SAM needs three triple DES keys with the usage sam. Generate or import them under Keys.",
				Fields: []app.Field{keyField(cardMasterField, "Card master key", "16 bytes. It replaces the transport key in this SAM and in all that are made from it.")},
			},
			{
				Title: "Key sets", Text: "Cards' keys descend from these. Set A is used first, and set B stands by.",
				Fields: masterKeyFields(),
			},
		},
		Plan: planMaster,
	}
}

func setFieldName(prefix string, set wdcmc.Set) string {
	return strings.ReplaceAll(prefix, "_", "-") + "-" + strings.ToLower(set.String())
}

func keyFieldName(prefix string, set wdcmc.Set) string { return setFieldName(prefix, set) + "-key" }

func masterKeyFields() []app.Field {
	derived := func(_ *app.Desk, in app.Values) bool { return !in.Bool(separateField) }
	fields := []app.Field{
		{Name: separateField, Label: "Choose a key for each purpose", Help: "For a scheme whose super master keys you were given.", Kind: app.Switch},
	}
	for _, set := range wdcmc.Sets() {
		root := keyField(keyFieldName("set", set), "Key set "+set.String(), "The set's five keys are derived from this one.")
		root.When = derived
		fields = append(fields, root)
		for _, purpose := range wdcmc.MasterSAM.Purposes() {
			field := keyField(keyFieldName(string(purpose), set), fmt.Sprintf("Set %s: %s key", set, purpose.Title()), "Loaded as it is.")
			field.When = app.Is(separateField, app.On)
			fields = append(fields, field)
		}
	}
	fields = append(fields, app.Field{
		Name: renewField, Label: "New keys for set", Kind: app.OneOf, Optional: true, Advanced: true, When: derived,
		Help:    "After a rotation: the old set's vault key gets a new generation, which becomes the standby.",
		Choices: app.Fixed(app.Choice{Value: wdcmc.SetA.String()}, app.Choice{Value: wdcmc.SetB.String()}),
	})
	for _, set := range wdcmc.Sets() {
		fields = append(fields, app.Field{
			Name: setFieldName("data", set), Label: "Diversification data of set " + set.String(), Kind: app.Secret, Optional: true, Advanced: true,
			Help:  "6 bytes in hex. Without it they are derived from the set's keys.",
			Check: func(text string, _ app.Values) error { _, err := parseData(text); return err },
		})
	}
	return append(fields, app.Field{
		Name: algorithmField, Label: "Diversification algorithm", Help: "Which of the SAM's two algorithms derives cards' keys.",
		Kind: app.OneOf, Default: "2", Advanced: true, Choices: app.Fixed(app.Choice{Value: "1"}, app.Choice{Value: "2"}),
	})
}

func planMaster(r *app.Run) (*app.Plan, error) {
	var found *held
	if err := holdSAM(r, samField, func(sam *held) error { found = sam; return nil }); err != nil {
		return nil, err
	}
	// An interrupted run has saved its new key already, so it is not drawn again.
	renew := r.In[renewField]
	if delete(r.In, renewField); !found.blank() {
		renew = ""
	}
	k, err := openMasterKeys(r, renew)
	if err != nil {
		return nil, err
	}
	want := detail{Family: k.family.ID, Type: wdcmc.MasterSAM, Choices: answers(r)}
	m, err := newMaking(r, want, k.cardMaster)
	if err != nil {
		return nil, err
	}
	plan, err := m.review(found)
	if err != nil {
		return nil, err
	}
	plan.Table = k.table
	plan.AddFact("Key 00", "the transport key is replaced with "+k.family.CardMaster.String())
	if renew != "" {
		plan.AddFact("New key", holdingOf(k.next).String()+" is generated for set "+renew+", and saved in the vault first")
	}
	plan.Confirm("The SAM moves to USAGE. No key can be added or changed after that.")
	plan.Do = func() (done app.Result, err error) {
		err = holdSAM(r, samField, func(sam *held) error {
			done, err = m.carryOut(sam, func(b *wdcmc.Build) error { return b.Master(k.sets) })
			return err
		})
		return done, err
	}
	m.also, err = placeFamily(r, k.family, plan)
	m.also = append(m.also, k.saveRenewed)
	return plan, err
}
