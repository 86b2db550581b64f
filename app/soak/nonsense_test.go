package soak

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

// nonsense turns a chip's true answer into a bad one.
type nonsense struct {
	name    string
	distort func(random io.Reader, answer []byte) []byte
	// wellFormed answers end in a final status word, and trueStatus ones in the chip's own.
	wellFormed, trueStatus bool
}

const onlyOK = "only 9000"

func garbageAnd(ending ...byte) func(io.Reader, []byte) []byte {
	return func(random io.Reader, _ []byte) []byte {
		return append(noise(random, int(noise(random, 1)[0])), ending...)
	}
}

func always(answer ...byte) func(io.Reader, []byte) []byte {
	return func(io.Reader, []byte) []byte { return slices.Clone(answer) }
}

var nonsenses = []nonsense{
	{name: "garbage", distort: garbageAnd(0x5A, 0xA5)},
	{name: "garbage and 9000", distort: garbageAnd(0x90, 0x00), wellFormed: true},
	{name: "garbage of the right length", wellFormed: true, trueStatus: true, distort: func(random io.Reader, answer []byte) []byte {
		return append(noise(random, len(answer)-2), answer[len(answer)-2:]...)
	}},
	{name: "half the data", wellFormed: true, trueStatus: true, distort: func(_ io.Reader, answer []byte) []byte {
		return slices.Concat(answer[:(len(answer)-2)/2], answer[len(answer)-2:])
	}},
	{name: onlyOK, distort: always(0x90, 0x00), wellFormed: true},
	{name: "half a status word", distort: always(0x90)},
	{name: "endless 61xx", distort: always(0xAA, 0x61, 0x01)},
	{name: "endless 6Cxx", distort: always(0x6C, 0x10)},
}

func noise(random io.Reader, n int) []byte {
	drawn := make([]byte, n)
	_, _ = io.ReadFull(random, drawn) // A seeded generator does not fail.
	return drawn
}

// mostAPDUs is where a job counts as hung.
const mostAPDUs = 100_000

// liar is a chip that carries out every command, and from one of them on answers nonsense.
type liar struct {
	apdu.Card
	nonsense
	random     io.Reader
	from, sent int
	// lied says that an answer lost its data or its status. Bytes that were
	// added to a bare status word have hidden nothing.
	lied bool
}

func (l *liar) Transmit(command []byte) ([]byte, error) {
	if l.sent++; l.sent > mostAPDUs {
		panic("the job does not end")
	}
	answer, err := l.Card.Transmit(command)
	if l.from == 0 || l.sent < l.from || err != nil {
		return answer, err
	}
	bad := l.distort(l.random, answer)
	l.lied = l.lied || !bytes.HasSuffix(bad, answer)
	return bad, nil
}

// stage is a desk whose vault and chips can be wound back.
type stage struct {
	t      *testing.T
	folder string
	hub    *readers.Virtual
	desk   *apptest.Desk
	random io.Reader
}

func newStage(t *testing.T) *stage {
	t.Helper()
	hub := readers.NewVirtual(readerFields[:]...)
	s := &stage{t, t.TempDir(), hub, apptest.NewOn(t, hub, catalog.All()...), testkit.Random(1)}
	s.desk.Run("backup schedule", app.Values{"hours": "0"})
	for _, j := range furnishing(t, s.folder) {
		s.desk.Run(j.command, j.in)
	}
	return s
}

func (s *stage) blank(kind string) *chip {
	found, _ := s.desk.Catalog.Twin(kind)
	return &chip{found.New(s.random), kind}
}

// mark returns the function that brings back the vault and the job's chips as they are now.
func (s *stage) mark(j job) (rewind func()) {
	vault, err := os.ReadFile(s.desk.VaultPath)
	must(s.t, err)
	states := map[*chip][]byte{}
	for _, c := range j.chips {
		if c != nil {
			states[c], err = c.MarshalBinary()
			must(s.t, err)
		}
	}
	return func() {
		for c, state := range states {
			must(s.t, c.UnmarshalBinary(state))
		}
		if now, _ := os.ReadFile(s.desk.VaultPath); !bytes.Equal(now, vault) {
			must(s.t, errors.Join(s.desk.Lock(), os.WriteFile(s.desk.VaultPath, vault, 0o600)))
			s.desk.Desk, err = s.desk.Unlock(s.desk.User, apptest.Passphrase)
			must(s.t, err)
		}
	}
}

// play runs a job with the chip in one slot lying from a command on, or with zero from none.
func (s *stage) play(j job, slot, from int, n nonsense) (liars [slots]*liar, result app.Result, err error) {
	for i, c := range j.chips {
		if s.hub.Remove(readerFields[i]); c != nil {
			liars[i] = &liar{Card: c, nonsense: n, random: s.random}
			must(s.t, s.hub.Insert(readerFields[i], liars[i]))
		}
	}
	if from > 0 {
		liars[slot].from = from
	}
	defer func() {
		if cause := recover(); cause != nil {
			s.t.Fatalf("%s, with %s from command %d of the %s: %v\n%s", j, n.name, from, readerFields[slot], cause, debug.Stack())
		}
	}()
	ctx, cancel := context.WithTimeout(s.t.Context(), hung)
	defer cancel()
	if result, err = perform(ctx, s.desk.Desk, j.command, j.answers(readerFields[:])); ctx.Err() != nil {
		s.t.Fatalf("%s hangs with %s", j, n.name)
	}
	return liars, result, err
}

// moments are the commands from which a chip lies.
func moments(commands int) []int {
	steps := 2
	if fullLength() {
		steps = 16
	}
	var all []int
	for i := range steps + 1 {
		all = append(all, 1+i*(commands-1)/steps)
	}
	return slices.Compact(all)
}

// rehearse tries a job with each of its chips lying, and then carries it out.
func (s *stage) rehearse(sc scene) (trials int) {
	rewind := s.mark(sc.job)
	honest, _, err := s.play(sc.job, 0, 0, nonsense{})
	if err != nil {
		s.t.Fatalf("%s fails with honest chips: %v %v", sc.job, err, app.Explain(err).Table)
	}
	done := s.mark(sc.job)
	defer done()
	for slot, counted := range honest {
		if counted == nil {
			continue
		}
		if counted.sent == 0 {
			s.t.Errorf("%s sends nothing to the %s", sc.job, readerFields[slot])
		}
		for _, n := range nonsenses {
			for _, from := range moments(counted.sent) {
				rewind()
				liars, result, err := s.play(sc.job, slot, from, n)
				if trials++; err == nil && liars[slot].lied && !sc.excused(from, n, result) {
					s.t.Errorf("%s succeeds with %s from command %d of %d to the %s: %s",
						sc.job, n.name, from, counted.sent, readerFields[slot], result.Headline)
				}
			}
		}
	}
	return trials
}

func TestSoakOfEveryJobInNonsense(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	played, trials := map[string]bool{"readers assign": true}, 0 // That job only names readers.
	for _, sc := range s.scenes() {
		played[sc.command] = true
		s.nameSAM(sc.job)
		trials += s.rehearse(sc)
	}
	for _, j := range s.desk.Catalog.Jobs() {
		takesChip := slices.ContainsFunc(j.Fields(), func(f app.Field) bool { return f.Kind == app.CardReader || f.Kind == app.SAMReader })
		if takesChip && !played[j.Command] {
			t.Errorf("the job %q takes a reader, and has no scene", j.Command)
		}
	}
	t.Log(trials, "trials")
}
