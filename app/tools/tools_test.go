package tools_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/app/tools"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

const secret = "C1C2C3C4C5C6C7C8"

// card answers from a table, and logs what reaches it.
type card struct{ got []string }

func (c *card) ATR() []byte  { return []byte{0x3B, 0x00} }
func (c *card) Reset() error { c.got = append(c.got, "reset"); return nil }

func (c *card) Transmit(command []byte) ([]byte, error) {
	c.got = append(c.got, fmt.Sprintf("%X", command))
	answer, ok := map[string]string{
		"00A4000000":          "6102",
		"00C0000002":          "6F00 9000",
		"0020000108" + secret: "9000",
		"002000010100":        "63C2",
		"8088008108" + secret: "6108",
		"80CA00000101":        "6108",
		"00C0000008":          secret + "9000",
		"00B0000002":          "A1A2 9000",
		"00B2010C00":          "700A 5A08 9999010000000016 9000",
		"00B2010C0B":          "700A 5A08 99990100000000 9000",
		"00D60000021122":      "9000",
	}[c.got[len(c.got)-1]]
	if !ok {
		answer = "6D00"
	}
	return testkit.Bytes(answer), nil
}

func (c *card) commands() []string {
	return slices.DeleteFunc(slices.Clone(c.got), func(s string) bool { return s == "reset" })
}

func desk(t *testing.T) (*apptest.Desk, *card) {
	d, c := apptest.New(t, tools.Module()), &card{}
	d.Insert(apptest.Card, c)
	return d, c
}

func script(d *apptest.Desk, text string) app.Values {
	return app.Values{"file": d.File("script.txt", text), "reader": apptest.Card}
}

func answers(exchanges []tools.Exchange) string {
	var all []string
	for _, e := range exchanges {
		all = append(all, e.Answer)
	}
	return strings.Join(all, ", ")
}

func TestScriptShowsNoSecret(t *testing.T) {
	d, _ := desk(t)
	in := script(d, "00 A4 00 00 00 (61xx)\n00 C0 00 00 02\n00 20 00 01 08 "+secret+"\n80 88 00 81 08 "+secret+
		"\n00 C0 00 00 08 ["+secret+"] (9000)\nreset\n00 B0 00 00 02\n00 B2 01 0C 00\n00 B2 01 0C 0B\n00 FF 00 00")
	const want = "6102, 6F 00 9000, 9000, 6108, [8 bytes hidden] 9000, 3B 00, %s 9000, [12 bytes hidden] 9000, [11 bytes hidden] 9000, 6D00"
	for showReads, read := range map[string]string{"": "[2 bytes hidden]", app.On: "A1 A2"} {
		in["show-reads"] = showReads
		if got := answers(apptest.Decode[[]tools.Exchange](t, d.Run("script", in))); got != fmt.Sprintf(want, read) {
			t.Errorf("got %s", got)
		}
	}
	getKey := script(d, "80 CA 00 00 01 01\n00 C0 00 00 08 (9000)")
	getKey["show-reads"] = app.On
	d.Run("script", getKey)
	d.Fails("script", script(d, "00 C0 00 00 08 [C1C2C3C4C5C6C700]"), "line 1", "byte 8")
	d.NeverShown(secret[:12], "99990100")
	if last := d.History()[len(d.History())-1]; last.Kind != "tools.script" || last.Outcome != app.Failed {
		t.Errorf("history ends with %v", last)
	}
}

func TestAnACOSChipsCommandsAreNamed(t *testing.T) {
	d, _ := desk(t)
	d.Insert(apptest.Card, sim.NewSAM(testkit.Random(1)))
	exchanges := apptest.Decode[[]tools.Exchange](t, d.Run("script", script(d, "80 14 06 00 08\n80 88 00 81 08 "+secret)))
	if got := exchanges[0].Answer + " " + exchanges[1].Name; got != "41 43 4F 53 06 04 07 40 9000 GENERATE KEY" {
		t.Errorf("got %s", got)
	}
	d.NeverShown(secret[:12], "C1 C2")
}

func TestTheConsoleFetchesAnACOS3sAnswer(t *testing.T) {
	d, _ := desk(t)
	d.Insert(apptest.Card, sim.NewACOS3(testkit.Random(1), sim.ACOS3Model{}))
	console := tools.NewConsole(d.Desk)
	defer console.Release()
	const openPurse = "80 20 07 00 08 41434F5354455354\n80 A4 00 00 02 FF02\n80 D2 00 00 01 01\nreset\n80 20 07 00 08 41434F5354455354\n" +
		"80 A4 00 00 02 FF05\n80 D2 01 02 01 01\n80 D2 03 02 01 01\n"
	if _, err := console.Send(t.Context(), apptest.Card, openPurse+"80 E4 02 00 04 01020304 (9000)", tools.Options{FollowUp: true}); err != nil {
		t.Error(err)
	}
}

func TestScriptStopsBeforeItCanDoHarm(t *testing.T) {
	for text, c := range map[string]struct {
		sent  int
		words []string
	}{
		"00 D6 00 00 02 11 22\n00 D6 00 00 02 11 2":            {0, []string{"line 2", "not changed"}},
		"00 A4 00 00 00 (9000)\n00 D6 00 00 02 11 22":          {1, []string{"line 1", "expected status 9000", "Status word 6102"}},
		"00 20 00 01 01 00\n00 20 00 01 01 00":                 {1, []string{"line 1", "lock the card", "tries left: 2"}},
		"00 20 00 01 01 00 (63Cx)\n\n00 20 00 01 01 00 (9000)": {2, []string{"line 3"}},
	} {
		d, card := desk(t)
		d.Fails("script", script(d, text), c.words...)
		if len(card.commands()) != c.sent {
			t.Errorf("%q sent %v", text, card.got)
		}
	}
}

func TestScriptWhoseAnswerIsLostIsInDoubt(t *testing.T) {
	for _, at := range twin.EveryPull(2) {
		d, _ := desk(t)
		d.Hub.PullAt(apptest.Card, at)
		result, err := d.Try("script", script(d, "00 D6 00 00 02 11 22\n00 B0 00 00 02"))
		if !errors.Is(err, app.ErrInDoubt) || len(result.Table.Rows) != at.Command || !strings.Contains(err.Error(), fmt.Sprint("Line ", at.Command)) {
			t.Errorf("pulled %v: %v", at, err)
		}
	}
}

func TestConsoleKeepsTheCardBetweenCommands(t *testing.T) {
	d, c := desk(t)
	console := tools.NewConsole(d.Desk)
	ctx, leave := context.WithCancel(t.Context())
	send := func(text string, want string, wantErr error) {
		t.Helper()
		exchanges, err := console.Send(ctx, apptest.Card, text, tools.Options{FollowUp: true})
		if answers(exchanges) != want || !errors.Is(err, wantErr) {
			t.Fatalf("%s: got %s, %v", text, answers(exchanges), err)
		}
	}
	send("0020000108"+secret, "3B 00, 9000", nil)
	send("00 A4 00 00 00", "6F 00 9000", nil)
	if since := c.got[len(c.got)-3:]; slices.Contains(since, "reset") {
		t.Errorf("the card saw %v", c.got)
	}
	d.Hub.Remove(apptest.Card)
	send("00 A4 00 00 00", "no answer", apdu.ErrRemoved)
	send("00 A4 00 00 00", "", readers.ErrNoCard)
	d.Insert(apptest.Card, c)
	send("0020000108"+secret, "3B 00, 9000", nil)

	leave()
	d.Run("script", script(d, "00 B0 00 00 02 (9000)"))
}

func TestAnAgentHasNeitherTool(t *testing.T) {
	d, c := desk(t)
	d.Become(app.Agent)
	d.Fails("script", script(d, "00 B0 00 00 02"), "role")
	if _, err := tools.NewConsole(d.Desk).Send(t.Context(), apptest.Card, "00 B0 00 00 02", tools.Options{}); !errors.Is(err, app.ErrForbidden) || len(c.commands()) > 0 {
		t.Errorf("got %v", err)
	}
}

func TestACardGetsTheSameFromScriptorAsFromUs(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	if _, err := exec.LookPath("scriptor"); err != nil {
		t.Skip("this test needs the package pcsc-tools")
	}
	reader, ours, theirs := daemon.Readers()[0], &card{}, &card{}
	d := apptest.NewOn(t, readers.PCSC(), tools.Module())
	file := d.File("script.txt", "# select\nreset\n00A4000000\n\n00 D6 00 00 02 \\\n11 22\n00 ff 00 00 00\n00 B0 00 00 02\nexit\n00 B0 00 00 02\n")
	daemon.Insert(reader, ours)
	locked := app.NewDesk("", d.Readers, d.Catalog)
	if _, err := locked.Perform(t.Context(), "script", app.Request{In: app.Values{"file": file, "reader": reader}}, app.Consent{}); err != nil {
		t.Fatal(err)
	}
	daemon.Insert(reader, theirs)
	if out, err := exec.Command("scriptor", "-r", reader, file).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	daemon.Remove(reader)
	if len(ours.commands()) != 4 || !slices.Equal(ours.commands(), theirs.commands()) {
		t.Errorf("we sent %v, and scriptor %v", ours.commands(), theirs.commands())
	}
}
