package emvcps

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
)

// clocked is a card that can be exchanged without the reader noticing. It notes
// when each command arrives and when its answer is ready.
type clocked struct {
	mu       sync.Mutex
	card     apdu.Card
	commands [][]byte
	arrived  []time.Time
	answered []time.Time
}

func (c *clocked) Transmit(command []byte) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.arrived, c.commands = append(c.arrived, time.Now()), append(c.commands, append([]byte{}, command...))
	answer, err := c.card.Transmit(command)
	c.answered = append(c.answered, time.Now())
	return answer, err
}

func (c *clocked) Reset() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.card.Reset()
}

func (c *clocked) ATR() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.card.ATR()
}

// exchange puts the next card in. It returns the last one's commands, and the
// time between them but for the gap before the first STORE DATA, in which the
// vault commits.
func (c *clocked) exchange(next apdu.Card) (commands [][]byte, between time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := 1; i < len(c.commands); i++ {
		if c.commands[i-1][1] != 0x82 {
			between += c.arrived[i].Sub(c.answered[i-1])
		}
	}
	commands = c.commands
	c.card, c.commands, c.arrived, c.answered = next, nil, nil, nil
	return commands, between
}

// agreeable answers everything, as a replay needs: its MACs are stale.
type agreeable struct{ apdu.Card }

func (agreeable) Transmit([]byte) ([]byte, error) { return []byte{0x90, 0x00}, nil }

// BenchmarkHostTime compares the time between the commands of a card of 20
// STORE DATA with that of a bare replay, both through pcscd.
func BenchmarkHostTime(b *testing.B) {
	daemon := pcsctest.Start(b)
	if daemon == nil {
		return
	}
	d, reader := onPCSC(b), daemon.Readers()[0]
	d.Request.Trace = false
	var records strings.Builder
	for n := range 12 {
		fmt.Fprintf(&records, "id = \"02%02X\"\ntemplate = \"70\"\ntlv = [\"DF01=%s\"]\n[[application.dgi]]\n", n+1, strings.Repeat("AB", 100))
	}
	d.edit(`id = "9010"`, records.String()+`id = "9010"`)
	d.File("staff.csv", longList(1000))
	slot, in := &clocked{card: d.blank(sim.Config{})}, d.one()
	in["reader"] = reader
	daemon.Insert(reader, slot)

	var ours, bare time.Duration
	for range min(b.N, 1000) {
		slot.exchange(d.blank(sim.Config{}))
		d.Run("issue", in)
		commands, between := slot.exchange(agreeable{d.blank(sim.Config{})})
		ours += between
		err := d.Readers.Hold(b.Context(), reader, func(card apdu.Card) (err error) {
			for i := 0; i < len(commands) && err == nil; i++ {
				_, err = card.Transmit(commands[i])
			}
			return err
		})
		if err != nil {
			b.Fatal(err)
		}
		_, between = slot.exchange(d.blank(sim.Config{}))
		bare += between
	}
	b.ReportMetric(float64(ours.Microseconds())/float64(min(b.N, 1000)), "host-µs/card")
	b.ReportMetric(float64(ours)/float64(bare), "x-replay")
}

// peakMB restarts Linux's record of the process's resident size, and returns a
// function that reads it. Elsewhere that gives zero.
func peakMB() func() float64 {
	debug.FreeOSMemory()
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0o600)
	return func() float64 {
		status, _ := os.ReadFile("/proc/self/status")
		_, after, _ := strings.Cut(string(status), "VmHWM:")
		kB, _ := strconv.Atoi(append(strings.Fields(after), "0")[0])
		return float64(kB) / 1000
	}
}

// BenchmarkPrepare is the whole job, from the list to the synced file.
func BenchmarkPrepare(b *testing.B) {
	for _, rows := range []int{10_000, 100_000, 1_000_000} {
		b.Run(strconv.Itoa(rows), func(b *testing.B) {
			d := newDesk(b)
			d.File("staff.csv", longList(rows))
			peak := peakMB()
			for b.Loop() {
				d.prepare("staff.cps")
				runtime.GC()
			}
			b.ReportMetric(float64(rows*b.N)/b.Elapsed().Seconds(), "rows/s")
			b.ReportMetric(peak(), "peak-MB")
		})
	}
}

// BenchmarkFourReaders issues cards that take 50 ms a command.
func BenchmarkFourReaders(b *testing.B) {
	const cardsEach = 3
	perSecond := func(names ...string) float64 {
		d := newDesk(b)
		d.File("staff.csv", longList(cardsEach*len(names)))
		feed := func(name string) {
			d.Insert(name, watched{d.blank(sim.Config{}), func([]byte) { time.Sleep(50 * time.Millisecond) }})
		}
		d.OnEvent = func(event app.Event) {
			if event.Kind == app.Prompted && event.Text != "" {
				feed(event.Reader)
			}
		}
		start := time.Now()
		d.Run("issue", app.Values{"profile": d.profile, "input": d.list, "reader": strings.Join(names, "\n")})
		return float64(cardsEach*len(names)) / time.Since(start).Seconds()
	}
	var ratio float64
	for b.Loop() {
		ratio += perSecond(apptest.Card, apptest.SAM, apptest.Second, apptest.Third) / perSecond(apptest.Card)
	}
	b.ReportMetric(ratio/float64(b.N), "x-one-reader")
}
