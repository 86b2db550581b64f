package wholedesk

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/keyring"
	"samdesk/app/training"
	"samdesk/storage"
)

func TestAnAgentServesEveryPurseWithOnlyAPackage(t *testing.T) {
	office, till := open(t, catalog.All(), storage.Options{Cheap: true}), untrained(t)
	office.equip(till, purses[0].product, purses[1].product, purses[2].product)
	list, err := keyring.List(till.Desk)
	must(t, err)
	if len(list) != 2 || list[0].Name != "purse-credit" || list[1].Name != "purse-debit" {
		t.Errorf("the till has the keys %v", list)
	}
	// A WD-CMC SAM serves only the desk that it was made for.
	office.insertBlank("wdcmc-sam")
	office.insert(samReader, "WD-CMC Master SAM")
	office.run("wdcmc create", "type", "credit", "sam", cardReader, "master-sam", samReader, "credit-limit", "100.00",
		"pin1", "1234", "pin2", "5678", "terminal", fmt.Sprintf("%08X", till.Vault.DeskID()))
	cards := office.tray.Cards()
	served := slices.Clone(purses)
	served[2].sam = cards[len(cards)-1].Label

	login := func(user string) {
		must(t, till.Lock())
		till.Desk, err = till.Unlock(user, training.Passphrase)
		must(t, err)
	}
	till.Readers = office.Readers
	login(string(app.Agent))
	for _, p := range served {
		till.run("purse credit", office.present(p)...)
	}
	login("admin")
	till.run("audit export", "file", till.file("shop.history"))
	if merged := string(office.run("desk merge", "file", till.file("shop.history")).JSON); !strings.Contains(merged, fmt.Sprintf(`"payments":%d`, len(purses))) {
		t.Errorf("merged %s", merged)
	}
}
