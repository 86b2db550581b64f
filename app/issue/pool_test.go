package issue_test

import (
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/issue"
	"samdesk/domain/twin"
)

func TestFinishedCardLeavesNoRowWithinTheCount(t *testing.T) {
	for count, want := range map[string]string{"1": "[11]", "2": "[11 22]", "9": "[11 22]"} {
		b := newBench(t, "finishes = true", "number\n11\n22\n")
		card := b.blank(apptest.Card)
		b.Hub.PullAt(apptest.Card, twin.Pull{Command: 3})
		b.Fails("issue", b.values(""), "same card to finish it")
		b.Insert(apptest.Card, card)
		b.feed()
		b.Run("issue", b.values(count))
		b.wantNumbers(want)
	}
}

func TestReaderThatWasNotNeededTakesARowGivenBack(t *testing.T) {
	b := newBench(t, "", "number\n11\n")
	b.Request.Attended = true
	notNeeded := make(chan struct{})
	b.beforeBegin = func(turn *issue.Turn) error {
		if turn.Reader != apptest.Card {
			return nil
		}
		b.blank(apptest.Second)
		<-notNeeded
		return issue.Unsuitable("This card is of another type")
	}
	b.OnEvent = func(event app.Event) {
		if strings.Contains(event.Text, "not needed") {
			close(notNeeded)
		} else if event.Kind == app.Warned {
			b.blank(apptest.Second)
		}
	}
	b.blank(apptest.Card)
	in := b.values("")
	in["reader"] = apptest.Card + "\n" + apptest.Second
	b.Run("issue", in)
	b.wantNumbers("[11]")
}

func TestLastTryIsAllowedForOneCard(t *testing.T) {
	b := newBench(t, "", fakeNumbers)
	var allowed []bool
	b.beforeBegin = func(turn *issue.Turn) error {
		allowed = append(allowed, turn.Run.LastTry)
		return nil
	}
	b.Request.LastTry = true
	b.feed()
	b.Run("issue", b.values(""))
	if !slices.Equal(allowed, []bool{true, false, false}) {
		t.Errorf("the last try was allowed for the cards %v", allowed)
	}
}
