package soak

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"samdesk/app/readers/pcsctest"
)

const (
	shortJobs, fullJobs = 600, 10_000
	// Of every pcscEvery jobs, about pcscJobs go through pcscd.
	pcscEvery, pcscJobs = 600, 12
	// samples is how often the memory is measured, and heapSlack how much it may grow in all.
	samples   = 5
	heapSlack = 256 << 10
)

// The decks. A program that is killed cannot show a leak, so the last one lives for half the run.
var (
	lastingDeck = []fault{pulled, none, none, unplugged, none, none, pulled, none, none, none, diskFull, none, none}
	killingDeck = slices.Concat(lastingDeck, []fault{killed, none, none, killedLater})
	pcscDeck    = []fault{crashed, none, pulled, none}
)

func setting(t *testing.T, name string, usual int) int {
	t.Helper()
	if os.Getenv(name) == "" {
		return usual
	}
	n, err := strconv.ParseUint(os.Getenv(name), 10, 31)
	must(t, err)
	return int(n)
}

func TestSoak(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	jobs := shortJobs
	if fullLength() {
		jobs = fullJobs
	}
	jobs, seed := setting(t, "SAMDESK_SOAK_JOBS", jobs), setting(t, "SAMDESK_SOAK_SEED", 1)
	o := &office{rig: newRig(t, daemon, uint64(seed)), folder: t.TempDir(), keys: keyBook{}}
	defer func() { t.Logf("seed %d, %d jobs\n%s", seed, o.jobs, o.tally()) }()
	for _, j := range furnishing(t, o.folder) {
		o.insist(j)
	}
	o.makeSAMs()
	for _, p := range []*product{staffCard, canteenPurse, transitPurse, metroCard} {
		o.lines = append(o.lines, &line{product: p, rows: 1})
	}

	o.workUntil(jobs/2, killingDeck)
	o.makeUpForLuck()
	// The first stretch fills the program's caches.
	half := o.jobs
	var used []usage
	for i := range samples {
		o.workUntil(half+(i+1)*jobs/2/samples, lastingDeck)
		used = append(used, o.restingUsage(used))
	}

	o.deck = nil
	o.disk.free(t)
	o.checkRows()
	o.checkBooks()
	o.checkSAMs()
	o.checkUsage(used)
	o.insist(newJob("vault verify"))
}

// workUntil does a mixed day's work until that many jobs have run.
func (o *office) workUntil(jobs int, deck []fault) {
	for o.jobs < jobs {
		// Each half of even a short run has its turn with pcscd.
		o.deck, o.throughPCSC = deck, o.jobs%(pcscEvery/2) >= pcscEvery/2-pcscJobs/2
		if o.throughPCSC {
			o.deck = pcscDeck
			if slices.Contains(deck, killed) {
				o.deck = append(slices.Clone(pcscDeck), killed)
			}
		}
		switch l, n := o.lines[o.random.IntN(len(o.lines))], o.random.IntN(100); {
		case n < 7:
			o.administer()
		case n < 12:
			o.tidy(l)
		case n < 32:
			o.issueCard(l)
		default:
			o.serveHolder(o.lines[1+o.random.IntN(len(o.lines)-1)])
		}
	}
	o.throughPCSC = false
}

// checkRows looks at every card that was not destroyed, the half-written ones too.
func (o *office) checkRows() {
	for _, l := range o.lines {
		seen := map[string]bool{}
		for _, card := range l.cards {
			row := o.contents(card).row
			if row != "" && seen[row] {
				o.t.Errorf("%s %s is on two cards", l.name, row)
			}
			seen[row] = true
		}
		o.counts["cards: "+l.chip] = len(l.cards)
	}
}

// checkBooks presents each purse in use once more, which settles its doubts.
func (o *office) checkBooks() {
	for _, l := range o.lines {
		for _, card := range l.wallet {
			o.insist(o.tillJob(l, card, "purse balance"))
		}
	}
	journal := o.ask(askBooks)
	if len(journal.Doubts) > 0 {
		o.t.Errorf("still in doubt after their cards were presented: %q", journal.Doubts)
	}
	for _, l := range o.lines {
		for _, card := range l.cards {
			on := o.contents(card)
			account := [2]string{l.name, on.purse}
			if journal.Books[account] != on.balance {
				o.t.Errorf("%s holds %d, and its books say %d", account, on.balance, journal.Books[account])
			}
			delete(journal.Books, account)
		}
	}
	if len(journal.Books) > 0 {
		o.t.Errorf("the books have purses that are on no card: %v", journal.Books)
	}
}

func (o *office) checkSAMs() {
	notices := o.ask(askDesk).Notices
	for _, sam := range o.sams {
		o.announcement(sam, notices)
	}
	o.counts["SAMs"] = len(o.sams)
}

// restingUsage gives the goroutines that wait on pcscd a moment to end.
func (o *office) restingUsage(earlier []usage) usage {
	const tries, pause = 50, 100 * time.Millisecond
	now := o.ask(askUsage).Usage
	for i := 0; i < tries && len(earlier) > 0 && now.exceeds(earlier[0]); i++ {
		time.Sleep(pause)
		now = o.ask(askUsage).Usage
	}
	return now
}

func (u usage) exceeds(first usage) bool {
	return u.Heap > first.Heap+heapSlack || u.Goroutines > first.Goroutines || u.Files > first.Files
}

func (o *office) checkUsage(used []usage) {
	o.t.Logf("the last program's usage: %+v", used)
	if used[len(used)-1].exceeds(used[0]) {
		o.t.Error("memory, goroutines or open files have grown")
	}
}

// makeUpForLuck works on until each kind of mishap has happened, so that no run
// passes because nothing happened to it.
func (o *office) makeUpForLuck() {
	const mostExtraJobs = 2000
	wanted := []string{
		"jobs through pcscd", "held cards finished", "payments cut short, money moved: true", "payments cut short, money moved: false",
		"half-keyed and announced: acos6-sam", "half-keyed and announced: wdcmc-sam",
	}
	for _, f := range []fault{pulled, unplugged, crashed, diskFull, killed, killedLater} {
		wanted = append(wanted, "fault: "+string(f))
	}
	for _, l := range o.lines {
		wanted = append(wanted, "struck: issue ("+l.chip+")")
	}
	limit := o.jobs + mostExtraJobs
	for _, name := range wanted {
		for o.counts[name] == 0 {
			if o.workUntil(o.jobs+1, killingDeck); o.jobs > limit {
				o.t.Fatalf("%q never happened", name)
			}
		}
	}
}

func (r *rig) tally() string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(r.counts)) {
		fmt.Fprintf(&text, "%6d %s\n", r.counts[name], name)
	}
	return text.String()
}
