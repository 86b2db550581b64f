//go:build linux

package views

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"samdesk/app/catalog"
	"samdesk/app/training"
)

// childFolder makes the test program open the real window on the training desk
// in that folder, since a window needs the main goroutine.
const childFolder = "SAMDESK_TEST_WINDOW"

func TestMain(m *testing.M) {
	folder := os.Getenv(childFolder)
	if folder == "" {
		os.Exit(m.Run())
	}
	desk, tray, err := training.Open(folder, catalog.All(), trainingOptions)
	if err == nil {
		err = Run(desk, tray)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// startXvfb returns the name of a display that is the test's own.
func startXvfb(t testing.TB, options ...string) string {
	t.Helper()
	for _, tool := range []string{"Xvfb", "xdotool"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip(tool + " is not installed")
		}
	}
	server := exec.Command("Xvfb", append([]string{"-displayfd", "1", "-screen", "0", "1024x700x24", "-nolisten", "tcp", "-noreset"}, options...)...)
	out, err := server.StdoutPipe()
	if err = errors.Join(err, server.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Signal(syscall.SIGTERM)
		_ = server.Wait()
	})
	number, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return ":" + strings.TrimSpace(number)
}

func realWindow(t *testing.T, folder, display string) *exec.Cmd {
	t.Helper()
	home := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env = append(os.Environ(), childFolder+"="+folder, "DISPLAY="+display, "WAYLAND_DISPLAY=", "FYNE_SCALE=1", "LANG=C.UTF-8", "LANGUAGE=",
		"HOME="+home, "XDG_CONFIG_HOME="+home, "XDG_CACHE_HOME="+home, "DBUS_SESSION_BUS_ADDRESS=disabled:")
	return child
}

func TestTheRealWindowRunsAWizardByKeyboardAndEndsCleanly(t *testing.T) {
	display, folder := startXvfb(t), t.TempDir()
	xdotool := func(args ...string) string {
		t.Helper()
		command := exec.Command("timeout", append([]string{"120", "xdotool"}, args...)...)
		command.Env = append(os.Environ(), "DISPLAY="+display)
		out, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("xdotool %v: %v: %s", args, err, out)
		}
		return strings.TrimSpace(string(out))
	}
	var said strings.Builder
	child := realWindow(t, folder, display)
	child.Stderr = &said
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	window := xdotool("search", "--sync", "--onlyvisible", "--name", "Samdesk")
	if geometry := xdotool("getwindowgeometry", window); !strings.Contains(geometry, "1024x700") {
		t.Errorf("the window is not 1024x700: %s", geometry)
	}
	xdotool("windowfocus", "--sync", window)

	// Nothing outside the window says when a page is ready, so the keys are
	// typed again, more slowly, until the file that they ask for appears.
	exported := filepath.Join(folder, "exported.csv")
	for pause := 1; ; pause *= 2 {
		wait := fmt.Sprint(0.5 * float64(pause))
		xdotool("sleep", wait, "key", "Escape", "key", "ctrl+k", "sleep", wait, "type", "export history as csv")
		xdotool("key", "Return", "sleep", wait, "key", "Return", "sleep", wait, "key", "ctrl+a", "type", exported)
		xdotool("key", "Return", "sleep", wait)
		if _, err := os.Stat(exported); err == nil {
			break
		} else if pause == 8 {
			t.Fatal(err)
		}
		xdotool("key", "ctrl+1", "sleep", wait, "key", "Tab", "Return")
	}
	if err := errors.Join(child.Process.Signal(syscall.SIGTERM), child.Wait()); err != nil || said.Len() > 0 {
		t.Errorf("the window ended with %v and said: %s", err, &said)
	}
	if text, err := os.ReadFile(exported); !strings.Contains(string(text), "Vault created") {
		t.Errorf("the export holds %q (%v)", text, err)
	}
}

func TestNoWindowGetsAPlainMessage(t *testing.T) {
	folder := t.TempDir()
	for name, c := range map[string]struct {
		display func(*testing.T) string
		want    string
	}{
		"no display":         {func(*testing.T) string { return "" }, "there is no display"},
		"a misnamed display": {func(*testing.T) string { return "nonsense" }, "there is no display"},
		"no OpenGL":          {func(t *testing.T) string { return startXvfb(t, "-extension", "GLX") }, "offers no OpenGL"},
	} {
		t.Run(name, func(t *testing.T) {
			out, err := realWindow(t, folder, c.display(t)).CombinedOutput()
			if said := string(out); err == nil || !strings.Contains(said, c.want) || !strings.Contains(said, "samdesk --help") || strings.Count(said, "\n") != 1 {
				t.Errorf("it ended with %v and said: %s", err, out)
			}
		})
	}
}
