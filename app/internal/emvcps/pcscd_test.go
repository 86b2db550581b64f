package emvcps

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/cps/sim"
	"samdesk/domain/twin"
)

func onPCSC(tb testing.TB) *desk {
	tb.Helper()
	return stock(tb, apptest.NewOn(tb, readers.PCSC(), Module()))
}

func TestEveryJobThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	d, reader := onPCSC(t), daemon.Readers()[0]
	d.File("staff.csv", longList(4))
	pans := []string{}
	issue := func(card *sim.Card, in app.Values) {
		t.Helper()
		in["reader"] = reader
		daemon.Insert(reader, card)
		d.Run("issue", in)
		daemon.Remove(reader)
		pans = append(pans, panOn(card))
	}

	change, card := d.ownKMC("dgi"), d.blank(sim.Config{Diversification: "none", KeyVersion: 0xFF, T0: true})
	change["reader"] = reader
	daemon.Insert(reader, card)
	d.Run(keyChangeCommand, change)
	issue(card, d.one())

	d.ImportKey("aes", "kmc", "aes", apptest.TestKey)
	d.edit(`kmc = "own"`, `kmc = "aes"`, `security_level = "03"`, `security_level = "33"`, "scp03_size = 8", "scp03_size = 16", `"00"`, `"01"`,
		`id = "9010"`, "id = \"0B01\"\nhex = \""+strings.Repeat("00", 700)+"\"\n[[application.dgi]]\nid = \"9010\"")
	issue(d.blank(sim.Config{KMC: aesKMC, S16: true, Extended: true}), d.one())
	issue(d.blank(sim.Config{KMC: aesKMC, S16: true, T0: true}), d.oneFrom(d.prepare("indirect.cps")))
	d.edit("[channel]", "[channel]\nmethod = \"direct\"")
	issue(d.blank(sim.Config{KMC: aesKMC, S16: true}), d.oneFrom(d.prepare("direct.cps")))
	if !slices.IsSorted(pans) || len(slices.Compact(pans)) != 4 || pans[0] == "" {
		t.Errorf("the cards have %q", pans)
	}
}

func TestACardPulledOutOfARealReaderHoldsItsRow(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	d, reader := onPCSC(t), daemon.Readers()[0]
	in := d.one()
	in["reader"] = reader
	for _, pull := range []twin.Pull{{Command: 4}, {Command: 7, After: true}} {
		daemon.Insert(reader, &twin.Pullable{Card: d.blank(sim.Config{}), At: pull})
		if _, err := d.Try("issue", in); err == nil || errors.Is(err, app.ErrInDoubt) != pull.After || (len(d.held()) == 1) != pull.After {
			t.Fatalf("%s: %v, with %d rows held", pull, err, len(d.held()))
		}
	}
	card := d.blank(sim.Config{})
	daemon.Insert(reader, card)
	d.Run("issue", in)
	if daemon.Remove(reader); panOn(card) != staffPANs[1] {
		t.Errorf("the next card has %q", panOn(card))
	}
}

func TestTwoReadersShareABatchThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	const rounds = 2
	d, names := onPCSC(t), []string{daemon.Readers()[0], daemon.Readers()[2]}
	d.File("staff.csv", longList(rounds*len(names)))
	wanted, finished := make(chan string, 2*rounds*len(names)), make(chan error, 1)
	d.OnEvent = func(event app.Event) {
		if event.Kind == app.Prompted && strings.Contains(event.Text, "insert the next") {
			wanted <- event.Reader
		}
	}
	cards := map[string][]*sim.Card{}
	feed := func(name string) {
		if len(cards[name]) < rounds {
			cards[name] = append(cards[name], d.blank(sim.Config{}))
			daemon.Insert(name, watched{cards[name][len(cards[name])-1], func([]byte) { time.Sleep(time.Millisecond) }})
		}
	}
	feed(names[0])
	feed(names[1])
	go func() {
		_, err := d.Try("issue", app.Values{"profile": d.profile, "input": d.list, "reader": strings.Join(names, "\n")})
		finished <- err
	}()
	for running := true; running; {
		select {
		case name := <-wanted:
			feed(name)
		case err := <-finished:
			if running = false; err != nil {
				t.Fatal(err)
			}
		}
	}
	pans := map[string]bool{}
	for _, name := range names {
		daemon.Remove(name)
		for _, card := range cards[name] {
			pans[panOn(card)] = true
		}
	}
	if len(pans) != rounds*len(names) || pans[""] {
		t.Errorf("the cards have %v", pans)
	}
}
