package soak

import (
	"encoding/gob"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/testkit"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

// rig runs jobs in a worker process, and strikes them with faults.
type rig struct {
	t      *testing.T
	random *rand.Rand
	daemon *pcsctest.Daemon
	disk   disk
	vault  string

	process *exec.Cmd
	in      *gob.Decoder
	out     *gob.Encoder

	// throughPCSC sends the jobs through pcscd, whose readers hold inserted.
	throughPCSC bool
	inserted    [slots]*chip
	// deck is the faults that the coming jobs get, in turn and over again.
	deck  []fault
	dealt int
	// lengths is how many APDUs each kind of job sent when it last succeeded.
	lengths map[string]int
	jobs    int
	counts  map[string]int

	// mu guards the chips and blow, which pcscd's readers reach from other goroutines.
	mu   sync.Mutex
	blow blow
}

// outcome is a job's report, and the fault that struck it.
type outcome struct {
	report
	fault fault
}

func (o outcome) ok() bool { return o.Err == "" }

// explained reports whether a fault explains a failure: this job's, or an earlier
// one that left a chip with either of two keys, of which a run tries one.
func (o outcome) explained() bool {
	return o.fault != none || slices.ContainsFunc([]error{wdcmc.ErrOtherKey, keyset.ErrOtherCode}, func(err error) bool {
		return strings.Contains(strings.ToLower(o.Err), strings.ToLower(err.Error()))
	})
}

func newRig(t *testing.T, daemon *pcsctest.Daemon, seed uint64) *rig {
	t.Helper()
	r := &rig{
		t: t, random: rand.New(rand.NewPCG(seed, 0)), daemon: daemon, disk: mountDisk(t),
		lengths: map[string]int{}, counts: map[string]int{},
	}
	r.vault = filepath.Join(r.disk.folder, "desk.vault")
	locked := app.NewDesk(r.vault, nil, nil)
	locked.VaultOptions = storage.Options{Cheap: true}
	desk, _, err := locked.Create(locked.User, apptest.Passphrase)
	must(t, err)
	must(t, desk.Lock())
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *rig) blank(kind string) *chip {
	found, _ := catalog.All().Twin(kind)
	return &chip{found.New(testkit.Random(r.random.Uint64())), kind}
}

func (r *rig) start() {
	self, err := os.Executable()
	must(r.t, err)
	r.process = exec.Command(self)
	r.process.Env, r.process.Stderr = append(os.Environ(), workerVariable+"="+r.vault), os.Stderr
	r.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	to, toErr := r.process.StdinPipe()
	from, fromErr := r.process.StdoutPipe()
	must(r.t, errors.Join(toErr, fromErr, r.process.Start()))
	r.in, r.out = gob.NewDecoder(from), gob.NewEncoder(to)
}

func (r *rig) stop() {
	_ = r.process.Process.Kill() // It may have been killed already.
	_ = r.process.Wait()         // This reports the signal.
}

// converse gives the worker an order and serves its chips. It returns an error if the worker dies.
func (r *rig) converse(o order, chips [slots]*chip) (report, error) {
	process := r.process.Process
	watchdog := time.AfterFunc(hung, func() { _ = process.Signal(syscall.SIGQUIT) }) // It prints its stacks, and dies.
	defer watchdog.Stop()
	err := r.out.Encode(o)
	for err == nil {
		var m message
		if err = r.in.Decode(&m); m.Report != nil {
			return *m.Report, err
		}
		if err == nil {
			err = r.out.Encode(r.serve(chips[m.Slot], m.APDU))
		}
	}
	return report{}, err
}

// ask puts a question that is no job.
func (r *rig) ask(question string) report {
	r.t.Helper()
	answer, err := r.converse(order{Command: question}, [slots]*chip{})
	if err != nil || answer.Err != "" {
		r.t.Fatalf("after job %d, %s: %v %s", r.jobs, question, err, answer.Err)
	}
	return answer
}

// try runs a job once, with the next fault of the deck.
func (r *rig) try(j job) outcome {
	r.t.Helper()
	r.jobs++
	r.counts["job: "+j.String()]++
	o := r.place(j)
	r.aim(j)
	answer, died := r.converse(o, j.chips)
	r.mu.Lock()
	b := r.blow
	r.blow = blow{}
	r.mu.Unlock()
	result := outcome{answer, r.recover(b, died)}
	if died != nil {
		result.Err, result.InDoubt = "the program was killed", true
	}
	switch {
	case strings.Contains(result.Err, syscall.ENOSPC.Error()) && r.disk.full:
		r.counts["fault: "+string(diskFull)]++
		result.fault = diskFull
		r.disk.free(r.t)
	case result.ok():
		r.lengths[j.String()] = b.sent
	}
	if result.fault != none && !result.ok() {
		r.counts["struck: "+j.String()]++
	}
	return result
}

// run is try for a job that nothing but a fault may stop.
func (r *rig) run(j job) outcome {
	r.t.Helper()
	result := r.try(j)
	if !result.ok() && !result.explained() {
		r.t.Fatalf("job %d, %s, failed without a fault: %s", r.jobs, j, result.Err)
	}
	return result
}

// insist runs a job until it has succeeded.
func (r *rig) insist(j job) {
	r.t.Helper()
	for !r.run(j).ok() {
		continue
	}
}

// place puts the job's chips where the worker will look for them.
func (r *rig) place(j job) order {
	o := order{Command: j.command, In: j.answers(readerFields[:]), PCSC: r.throughPCSC}
	wanted := [slots]*chip{}
	if r.throughPCSC {
		r.counts["jobs through pcscd"]++
		wanted, o.In = j.chips, j.answers(r.daemon.Readers())
	}
	for slot, c := range r.inserted {
		if c != nil && c != wanted[slot] {
			r.takeOut(slot)
		}
	}
	for slot, c := range j.chips {
		switch {
		case c == nil:
		case !r.throughPCSC:
			o.ATRs[slot] = c.ATR()
		case r.inserted[slot] == nil:
			r.daemon.Insert(r.daemon.Readers()[slot], servedChip{r, c})
			r.inserted[slot] = c
		}
	}
	return o
}

func (r *rig) takeOut(slot int) {
	r.daemon.Remove(r.daemon.Readers()[slot])
	r.inserted[slot] = nil
}

// state returns what a chip keeps without power.
func (r *rig) state(c *chip) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	state, err := c.MarshalBinary()
	must(r.t, err)
	return state
}

// disk is a tmpfs that only this test's mount namespace sees.
type disk struct {
	folder string
	full   bool
}

const roomy = "size=1g"

func mountDisk(t *testing.T) disk {
	t.Helper()
	d := disk{folder: t.TempDir()}
	must(t, syscall.Mount("tmpfs", d.folder, "tmpfs", 0, roomy))
	t.Cleanup(func() { must(t, syscall.Unmount(d.folder, syscall.MNT_DETACH)) })
	return d
}

// fill shrinks the disk to what is on it.
func (d *disk) fill() error {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(d.folder, &stat); err != nil {
		return err
	}
	d.full = true
	return syscall.Mount("tmpfs", d.folder, "tmpfs", syscall.MS_REMOUNT, fmt.Sprint("nr_blocks=", stat.Blocks-stat.Bfree))
}

func (d *disk) free(t *testing.T) {
	t.Helper()
	d.full = false
	must(t, syscall.Mount("tmpfs", d.folder, "tmpfs", syscall.MS_REMOUNT, roomy))
}
