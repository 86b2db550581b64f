//go:build linux

package views

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// stopwatch starts real programs under an Xvfb whose pixels are in a file.
type stopwatch struct {
	b                   *testing.B
	dir, display        string
	samdesk, emptyFrame string
}

func newStopwatch(b *testing.B) stopwatch {
	dir := b.TempDir()
	s := stopwatch{b, dir, startXvfb(b, "-fbdir", dir), filepath.Join(dir, "samdesk"), filepath.Join(dir, "empty")}
	for program, source := range map[string]string{s.samdesk: "samdesk", s.emptyFrame: "./testdata/empty"} {
		if out, err := exec.Command("go", "build", "-o", program, source).CombinedOutput(); err != nil {
			b.Fatalf("%v: %s", err, out)
		}
	}
	return s
}

// awaitPixel waits until a pixel near the middle of the screen is drawn, or black again.
func (s stopwatch) awaitPixel(drawn bool) {
	screen, err := os.Open(filepath.Join(s.dir, "Xvfb_screen0"))
	if err != nil {
		s.b.Fatal(err)
	}
	defer func() { _ = screen.Close() }()
	info, err := screen.Stat()
	var pixel [3]byte
	for deadline := time.Now().Add(time.Minute); err == nil && time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		if _, err = screen.ReadAt(pixel[:], info.Size()-4*(1024*350+512)); err == nil && (pixel != [3]byte{}) == drawn {
			return
		}
	}
	s.b.Fatalf("the screen did not change: %v", err)
}

// run returns how long a program takes to draw its window, and calls meanwhile before ending it.
func (s stopwatch) run(meanwhile func(pid int), program string, args ...string) time.Duration {
	child := exec.Command(program, args...)
	child.Env = []string{"DISPLAY=" + s.display, "HOME=" + s.dir, "FYNE_SCALE=1", "DBUS_SESSION_BUS_ADDRESS=disabled:"}
	start := time.Now()
	if err := child.Start(); err != nil {
		s.b.Fatal(err)
	}
	s.awaitPixel(true)
	took := time.Since(start)
	meanwhile(child.Process.Pid)
	if err := errors.Join(child.Process.Signal(syscall.SIGTERM), child.Wait()); err != nil {
		s.b.Fatal(err)
	}
	s.awaitPixel(false)
	return took
}

// cpuTime is what all threads of a process have used.
func cpuTime(pid int) time.Duration {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	var total time.Duration
	for _, thread := range threads {
		stat, _ := os.ReadFile(thread)
		nanoseconds, _, _ := strings.Cut(string(stat), " ")
		used, _ := time.ParseDuration(nanoseconds + "ns")
		total += used
	}
	return total
}

// BenchmarkWindow compares the time to the first frame, and the share of a
// core that the unlocked training desk takes when idle, with an empty window's.
func BenchmarkWindow(b *testing.B) {
	s := newStopwatch(b)
	idle := func(unit string) func(int) {
		return func(pid int) {
			const settle, watch = 10 * time.Second, 20 * time.Second
			time.Sleep(settle)
			before := cpuTime(pid)
			time.Sleep(watch)
			b.ReportMetric(100*float64(cpuTime(pid)-before)/float64(watch), unit)
		}
	}
	const rounds = 20
	var ours, empty time.Duration
	for range rounds {
		ours += s.run(func(int) { time.Sleep(time.Second / 4) }, s.samdesk)
		empty += s.run(func(int) { time.Sleep(time.Second / 4) }, s.emptyFrame)
	}
	b.ReportMetric(float64(ours.Milliseconds())/rounds, "start-ms")
	b.ReportMetric(float64(ours)/float64(empty), "x-empty")
	s.run(idle("idle-%CPU"), s.samdesk, "--training")
	s.run(idle("empty-idle-%CPU"), s.emptyFrame)
}
