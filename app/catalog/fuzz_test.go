package catalog_test

import (
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/product"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

// These targets go by the catalog, so a new system is fuzzed once it is listed.

// FuzzEveryField types the text into each field that has a check or a hint of its own.
func FuzzEveryField(f *testing.F) {
	for _, seed := range []string{"1234", "12.50", "2035-12", "2029-11-30", "F04C4F59414C5459", "'MONTHLY' 20270131", "BE68539007547034", apptest.TestKey} {
		f.Add(seed)
	}
	d := apptest.New(f, catalog.All()...)
	f.Fuzz(func(t *testing.T, text string) {
		for _, job := range d.Catalog.Jobs() {
			in := app.Values{}
			for _, field := range job.Fields() {
				in[field.Name] = field.Default
			}
			for _, field := range job.Fields() {
				if text == "" || (field.Kind != app.Text && !field.IsSecret()) {
					continue
				}
				in[field.Name] = text
				if err := field.Validate(d.Desk, in); err != nil && err.Error() == "" {
					t.Fatalf("%s refuses --%s %q without a word", job.Command, field.Name, text)
				} else if err == nil && field.Hint != nil {
					field.Hint(text, in)
				}
				in[field.Name] = field.Default
			}
		}
	})
}

func FuzzEveryKindOfProfile(f *testing.F) {
	modules := catalog.All()
	for _, kind := range modules.Kinds() {
		f.Add(string(kind.Samples[0].Data))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if opened, err := (product.Saved{Name: "fuzzed", Text: text}).Load(modules); err == nil && opened.Product.Name() == "" {
			t.Fatal("accepted a product without a name")
		}
	})
}

// FuzzEverySavedTwin has a virtual card answer a command from whatever state it accepted.
func FuzzEverySavedTwin(f *testing.F) {
	kinds := catalog.All().Twins()
	for i, kind := range kinds {
		state, err := kind.New(testkit.Random(1)).MarshalBinary()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(i), state, testkit.Bytes("8050000008 0102030405060708 00"))
	}
	f.Fuzz(func(t *testing.T, which uint8, state, command []byte) {
		card := kinds[int(which)%len(kinds)].New(testkit.Random(1))
		if card.UnmarshalBinary(state) != nil {
			return
		}
		card.ATR()
		for _, raw := range [][]byte{testkit.Bytes("00A4040008 F044454D4F4E4559 00"), command} {
			answer, err := card.Transmit(raw)
			if err == nil {
				_, err = apdu.ParseResponse(answer)
			}
			if err != nil {
				t.Fatalf("%X gives %X, %v", raw, answer, err)
			}
		}
	})
}
