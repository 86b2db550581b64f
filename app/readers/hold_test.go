package readers

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"samdesk/app/readers/internal/pcsc"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func ping(card apdu.Card) error {
	_, err := apdu.Send(card, apdu.Command{INS: 0x84, Ne: 8})
	return err
}

func TestHoldIsOneTransactionThatEndsInAReset(t *testing.T) {
	f, hub := newFake()
	var kept apdu.Card
	err := hub.Hold(t.Context(), fakeReader, func(card apdu.Card) error {
		kept = card
		return errors.Join(ping(card), ping(card))
	})
	if !errors.Is(ping(kept), errReleased) || !errors.Is(kept.Reset(), errReleased) {
		t.Error("the card outlives its Hold")
	}
	want := []string{
		"establish", "connect", "begin", "status", "reconnect with reset", "begin", "status",
		"transmit T=1", "transmit T=1", "end with reset", "disconnect", "release",
	}
	if err != nil || !slices.Equal(f.calls, want) {
		t.Errorf("got %q, %v", f.calls, err)
	}
}

func TestHoldResetsEvenWhenTheJobPanicsOrTheTransactionIsLost(t *testing.T) {
	f, hub := newFake()
	f.fail["end"] = []pcsc.Code{pcsc.NotTransacted}
	defer func() {
		if recover() == nil || f.count("disconnect with reset") != 1 {
			t.Errorf("got %q", f.calls)
		}
	}()
	_ = hub.Hold(t.Context(), fakeReader, func(card apdu.Card) error { panic(ping(card)) })
}

func TestHoldFallsBackToT0AndAcceptsTheLastHoldersReset(t *testing.T) {
	f, hub := newFake()
	f.t0Only, f.fail["begin"] = true, []pcsc.Code{pcsc.ResetCard, 0}
	if err := hub.Hold(t.Context(), fakeReader, ping); err != nil || f.count("transmit T=0") != 1 {
		t.Errorf("got %q, %v", f.calls, err)
	}
}

func TestAWaitingSAMIsKeptAlive(t *testing.T) {
	for keepAlive, want := range map[time.Duration]error{usualPace.keepAlive: nil, time.Hour: apdu.ErrReset} {
		synctest.Test(t, func(t *testing.T) {
			f, hub := newFake()
			hub.pace.keepAlive = keepAlive
			err := hub.Hold(t.Context(), fakeReader, func(card apdu.Card) error {
				time.Sleep(time.Minute)
				return ping(card)
			})
			if !errors.Is(err, want) || f.count("transmit T=1") != 1 {
				t.Errorf("asking every %v: got %v after %q, want %v", keepAlive, err, f.calls, want)
			}
		})
	}
}

func TestNothingIsSentAfterAFailureUntilAReset(t *testing.T) {
	for _, c := range []struct {
		transmit       pcsc.Code
		status         []pcsc.Code
		want, andReset error
	}{
		{pcsc.ResetCard, nil, apdu.ErrReset, nil},
		{pcsc.ResetCard, []pcsc.Code{pcsc.RemovedCard}, apdu.ErrReset, apdu.ErrRemoved},
		{pcsc.RemovedCard, nil, apdu.ErrRemoved, apdu.ErrRemoved},
		{pcsc.ReaderUnavailable, nil, apdu.ErrRemoved, apdu.ErrRemoved},
		{pcsc.NotTransacted, []pcsc.Code{pcsc.NotTransacted, pcsc.RemovedCard}, apdu.ErrRemoved, apdu.ErrRemoved},
		{pcsc.NotTransacted, nil, ErrMute, nil},
		{pcsc.ServiceStopped, []pcsc.Code{pcsc.NoService}, ErrNoService, ErrNoService},
	} {
		synctest.Test(t, func(t *testing.T) {
			f, hub := newFake()
			err := hub.Hold(t.Context(), fakeReader, func(card apdu.Card) error {
				f.with(func() { f.fail["transmit"], f.fail["status"] = []pcsc.Code{c.transmit, 0}, c.status })
				first, second := ping(card), ping(card)
				if !errors.Is(first, c.want) || !errors.Is(second, c.want) || f.count("transmit T=1") != 1 {
					t.Errorf("%v: got %v and %v after %q", c.transmit, first, second, f.calls)
				}
				if err := card.Reset(); err != nil {
					return err
				}
				return ping(card)
			})
			if !errors.Is(err, c.andReset) {
				t.Errorf("%v: after a reset got %v, want %v", c.transmit, err, c.andReset)
			}
		})
	}
}

func TestAnotherProgramsTransactionIsNotAwaitedForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, hub := newFake()
		f.busy = make(chan struct{})
		if err := hub.Hold(t.Context(), fakeReader, ping); !errors.Is(err, ErrInUse) {
			t.Errorf("got %v", err)
		}
		close(f.busy)
		synctest.Wait()
		if want := []string{"establish", "connect", "begin", "end", "disconnect", "release"}; !slices.Equal(f.calls, want) {
			t.Errorf("the call that was left behind did %q", f.calls)
		}
	})
}

func TestT0Framing(t *testing.T) {
	for sent, want := range map[string]string{
		"00440000":                 "0044000000",
		"00B0000010":               "00B0000010",
		"00B0000000":               "00B0000000",
		"00D6000002 0102":          "00D6000002 0102",
		"00A4040002 0102 00":       "00A4040002 0102",
		"00B00000 000010":          "00B0000010",
		"00B00000 000400":          "00B0000000",
		"00D60000 000001 07 0000":  "00D6000001 07",
		"00D600":                   "",
		"00D6000005 01":            "",
		"00D60000 000100" + zeroes: "",
	} {
		got, err := frame(pcsc.T0, testkit.Bytes(sent))
		if !bytes.Equal(got, testkit.Bytes(want)) || (err == nil) != (want != "") {
			t.Errorf("%.30s: got %X, %v, want %s", sent, got, err, want)
		}
	}
}

var zeroes = string(bytes.Repeat([]byte("00"), 256))

func TestOffersT1(t *testing.T) {
	for atr, want := range map[string]bool{
		"":                           false,
		"3B":                         false,
		"3B 01 01":                   false, // One historical byte.
		"3B 80":                      false,
		"3B 91 01 00 01":             false, // TA1 is 01, TD1 names T=0.
		"3B 80 01 81":                true,
		"3B 80 80 01 01":             true,
		"3B F8 13 00 00 81 31 FE 45": true,
		"3B 9F 96 80 1F C7 80 31":    false, // T=0 and T=15.
	} {
		if got := offersT1(testkit.Bytes(atr)); got != want {
			t.Errorf("%s: got %v", atr, got)
		}
	}
}

func FuzzFraming(f *testing.F) {
	f.Add(testkit.Bytes("00A4040002 0102 00"))
	f.Add(testkit.Bytes("3B F8 13 00 00 81 31 FE 45"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		offersT1(raw)
		framed, err := frame(pcsc.T0, raw)
		if err == nil && (!bytes.Equal(framed[:4], raw[:4]) || len(framed) != 5 && len(framed) != 5+int(framed[4])) {
			t.Errorf("%X became %X", raw, framed)
		}
	})
}
