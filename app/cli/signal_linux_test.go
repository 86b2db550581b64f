package cli

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newTTY returns a terminal's keyboard, and the side that a program reads.
func newTTY(t *testing.T) (keyboard, tty *os.File) {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	must(t, err)
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { _, _ = keyboard.Close(), tty.Close() })
	return keyboard, tty
}

func TestCtrlCAtAHiddenPromptRestoresTheEcho(t *testing.T) {
	keyboard, tty := newTTY(t)
	echoes := func() bool {
		settings, err := unix.IoctlGetTermios(int(tty.Fd()), unix.TCGETS)
		must(t, err)
		return settings.Lflag&unix.ECHO != 0
	}
	t.Setenv("SAMDESK_PASSPHRASE_FILE", "")
	t.Setenv("SAMDESK_VAULT", t.TempDir()+"/desk.vault")
	command := exec.CommandContext(t.Context(), "samdesk", "vault", "init")
	command.Stdin, command.SysProcAttr = tty, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(t, command.Start())
	for deadline := time.Now().Add(time.Minute); echoes(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("there was no hidden prompt")
		}
	}
	_, err := keyboard.WriteString("\x03")
	must(t, err)
	if err := command.Wait(); command.ProcessState.ExitCode() != exitFailed || !echoes() {
		t.Errorf("it ended with %v; echo is %v", err, echoes())
	}
}

func TestBatchOutlivesItsPipeAndFailsWhenStopped(t *testing.T) {
	t.Setenv("SAMDESK_TRAINING", t.TempDir())
	samdesk := func(args ...string) *exec.Cmd {
		return exec.CommandContext(t.Context(), "samdesk", append([]string{"--training"}, args...)...)
	}
	issue := []string{"issue", "--profile", "Staff card", "--input", os.Getenv("SAMDESK_TRAINING") + "/files/staff.csv", "--json"}

	must(t, samdesk("tray", "insert", "Blank EMV card 1").Run())
	closed, pipe, err := os.Pipe()
	must(t, err)
	must(t, closed.Close())
	traced := samdesk(append(issue, "--count", "1", "--trace")...)
	traced.Stderr = pipe
	must(t, traced.Run())
	must(t, pipe.Close())

	must(t, samdesk("tray", "remove").Run())
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		var stdout strings.Builder
		waiting := samdesk(issue...)
		waiting.Stdout = &stdout
		stderr, err := waiting.StderrPipe()
		must(t, err)
		must(t, waiting.Start())
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			if strings.Contains(lines.Text(), "Insert a card") {
				must(t, waiting.Process.Signal(signal))
			}
		}
		if err := waiting.Wait(); waiting.ProcessState.ExitCode() != exitFailed || !strings.Contains(stdout.String(), `"remaining": 2`) {
			t.Errorf("%v: it ended with %v, and printed %s", signal, err, &stdout)
		}
	}
}
