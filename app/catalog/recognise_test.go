package catalog_test

import (
	"strings"
	"testing"

	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/domain/testkit"
)

// A blank EMV card answers SELECT for any application, and other systems' cards
// may answer GlobalPlatform's commands.
func TestOnlyEMVCardsAreTakenForEMVCards(t *testing.T) {
	d := apptest.New(t, catalog.All()...)
	for _, kind := range d.Catalog.Twins() {
		d.Insert(apptest.Card, kind.New(testkit.Random(1)))
		sighting, err := d.Recognise(t.Context(), apptest.Card)
		if err != nil || (sighting.Title == "Blank EMV card") != strings.HasPrefix(kind.Name, "emv-cps") {
			t.Errorf("%s is taken for %+v: %v", kind.Name, sighting, err)
		}
	}
}
