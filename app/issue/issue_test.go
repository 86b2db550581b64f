package issue_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/issue"
	"samdesk/domain/twin"
)

func TestBatchResumesAndNeverRepeatsARow(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	b.blank(apptest.Card)
	b.Run("issue", b.values("1"))
	b.Restart()
	resume := b.wantNotices(1)[0].Actions[0]

	b.File("list.csv", "number\n33\n11\n44\n22\n")
	b.Hub.Remove(apptest.Card)
	b.feed()
	before := b.Vault.Commits()
	resume.Values["reader"] = apptest.Card
	b.Run(resume.Command, resume.Values)
	b.wantNumbers("[11 33 44 22]")
	b.wantNotices(0)
	if commits := b.Vault.Commits() - before; commits != 6 {
		t.Errorf("three cards took %d commits", commits)
	}
	if result := b.Run("issue", b.values("")); !strings.HasPrefix(result.Headline, "Nothing to issue") {
		t.Errorf("a finished list: %s", result.Headline)
	}
}

func TestAllProblemsAreListedBeforeAnyCard(t *testing.T) {
	b := newBench(t, "", "number\n11\nx\n13\n11\n")
	b.blank(apptest.Card)
	b.Fails("issue", b.values(""), "3 problems", "row 3, column number", "row 4, column number nobody wants it", "badge 11 is a duplicate of row 2")
	b.wantNumbers("[]")
}

func TestPulledCardHoldsItsRowOnlyAfterWritingBegan(t *testing.T) {
	for _, pull := range twin.EveryPull(fakeLength) {
		t.Run(pull.String(), func(t *testing.T) {
			b := newBench(t, "", fakeNumbers)
			b.blank(apptest.Card)
			b.Hub.PullAt(apptest.Card, pull)
			_, err := b.Try("issue", b.values(""))
			begun := pull.Command > 1
			if err == nil || errors.Is(err, app.ErrInDoubt) != begun || (len(b.held()) == 1) != begun {
				t.Fatalf("error %v; held %v", err, b.held())
			}
			next := b.blank(apptest.Card)
			b.Run("issue", b.values("1"))
			if want := map[bool]string{false: "11", true: "22"}[begun]; next.number != want {
				t.Errorf("the next card got %s, want %s", next.number, want)
			}
		})
	}
}

func TestDecisions(t *testing.T) {
	for decision, want := range map[string]string{"retry": "[11 11 22 33]", "issued": "[11 22 33]", "skip": "[11 22 33]"} {
		t.Run(decision, func(t *testing.T) {
			b := newBench(t, "", fakeNumbers)
			b.blank(apptest.Card).refuseLock = true
			_, err := b.Try("issue", b.values(""))
			if e := app.Explain(err); e.InDoubt || e.Card != app.Changed || e.Status != "6A84" || !strings.HasSuffix(err.Error(), "6A84.") {
				t.Fatalf("a refusal is explained as %+v", e)
			}
			b.Fails("issue", b.values(""), "part of a held row")
			b.wantNotices(2)
			b.Run("batch decide", app.Values{"row": b.held()[0].Ref, "decision": decision, "reason": "test"})
			b.Hub.Remove(apptest.Card)
			b.feed()
			b.Run("issue", b.values(""))
			b.wantNumbers(want)
			b.wantNotices(0)
		})
	}
}

func TestCrashLeavesTheRowHeld(t *testing.T) {
	b := newBench(t, "", "number\n11\n")
	b.blank(apptest.Card).onLock = func() {
		if rows, err := issue.Held(b.Desk.Desk); len(rows) > 0 || err != nil {
			t.Errorf("a row being written is offered for a decision: %v, %v", rows, err)
		}
		_ = b.Lock()
	}
	b.Fails("issue", b.values(""), "could not record")
	b.Restart()
	b.blank(apptest.Card)
	b.Fails("issue", b.values(""), "no row is free")
	b.wantNumbers("[11]")
}

func TestHalfWrittenCardIsFinished(t *testing.T) {
	for _, numbers := range []string{fakeNumbers, "number\n11\n"} {
		b := newBench(t, "finishes = true", numbers)
		card := b.blank(apptest.Card)
		b.Hub.PullAt(apptest.Card, twin.Pull{Command: 3})
		b.Fails("issue", b.values(""), "same card to finish it")
		b.Insert(apptest.Card, card)
		b.feed()
		b.Run("issue", b.values(""))
		b.wantNumbers(fmt.Sprint(strings.Fields(numbers)[1:]))
		b.wantNotices(0)
	}
}

func TestUnsuitableCardStopsOnlyAScript(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	b.Insert(apptest.Card, &fakeCard{number: "99", locked: true})
	b.Fails("issue", b.values(""), "This card is already issued. The card was not changed. Use a blank card.")
	b.Request.Attended = true
	b.feed()
	b.Run("issue", b.values(""))
	b.wantNumbers("[11 22 33]")
}

func TestCancellingFinishesTheCardInTheReader(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	ctx, cancel := context.WithCancel(t.Context())
	b.blank(apptest.Card).onLock = cancel
	result, err := b.Perform(ctx, "issue", app.Request{In: b.values("")}, app.Consent{})
	if err != nil || result.Headline != "1 card issued" || !result.Cancelled || len(b.held()) > 0 {
		t.Errorf("%q, %v", result.Headline, err)
	}
}

func TestReadersShareABatch(t *testing.T) {
	var want []string
	for n := range 60 {
		want = append(want, fmt.Sprint(100+n))
	}
	b := newBench(t, "", "number\n"+strings.Join(want, "\n"))
	b.feed()
	in := b.values("")
	in["reader"] = strings.Join([]string{apptest.Card, apptest.Second, apptest.Third}, "\n")
	b.Run("issue", in)
	slices.SortFunc(b.cards, func(x, y *fakeCard) int { return strings.Compare(x.number, y.number) })
	b.wantNumbers(fmt.Sprint(want))
}

func TestReplacingACardNeedsAnAdministrator(t *testing.T) {
	b := newBench(t, "", "number\n11\n")
	replace := app.Values{"profile": b.profile, "input": b.input, "row": "2", "reason": "broken"}
	b.Fails("batch reissue", replace, "is not issued")
	b.blank(apptest.Card)
	b.Run("issue", b.values(""))
	b.Become(app.Issuer)
	b.Fails("batch reissue", replace, "role")
	b.Login("admin")
	b.Run("batch reissue", replace)
	b.blank(apptest.Card)
	b.Run("issue", b.values(""))
	b.wantNumbers("[11 11]")
}

func TestBatchFinishedFromAnotherListLeavesTheDesk(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	b.feed()
	b.Run("issue", b.values("1"))
	b.Hub.Remove(apptest.Card)
	renamed := b.values("")
	renamed["input"] = b.File("renamed.csv", fakeNumbers)
	b.Run("issue", renamed)
	b.Run("issue", b.values(""))
	b.wantNumbers("[11 22 33]")
	b.wantNotices(0)
}

func TestClosedBatchLeavesTheDesk(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	b.blank(apptest.Card)
	b.Run("issue", b.values("1"))
	closing := b.wantNotices(1)[0].Actions[1]
	b.Run(closing.Command, closing.Values)
	b.wantNotices(0)
	if batches := apptest.Decode[[]issue.Batch](t, b.Run("batch list", nil)); len(batches) != 1 || batches[0].Settled != 1 || batches[0].Total != 3 {
		t.Errorf("batches = %+v", batches)
	}
}

func TestUnknownReaderIsRefusedWithTheOthersNames(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	in := b.values("")
	in["reader"] = "typo"
	b.Fails("issue", in, "no such reader", apptest.Second)
}
