package pcsctest

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// outerVariable tells the inner process which namespaces it was started from.
const outerVariable = "SAMDESK_PCSCTEST_OUTER"

// isolate reports whether the test has namespaces of its own. If it has not,
// it is run again in a process that has.
func isolate(tb testing.TB) bool {
	tb.Helper()
	mounts, err1 := os.Readlink("/proc/self/ns/mnt")
	network, err2 := os.Readlink("/proc/self/ns/net")
	if errors.Join(err1, err2) != nil {
		lacking(tb, "a kernel with namespaces")
	}
	outer := os.Getenv(outerVariable)
	if outer == "" || strings.Contains(outer, mounts) || strings.Contains(outer, network) {
		rerun(tb, mounts+" "+network)
		return false
	}
	if err := errors.Join(unix.Mount("tmpfs", "/run", "tmpfs", 0, ""), raiseLoopback()); err != nil {
		tb.Fatalf("furnish the namespaces: %v", err)
	}
	return true
}

func rerun(tb testing.TB, namespaces string) {
	tb.Helper()
	options := "-mn"
	if os.Geteuid() != 0 {
		options = "-rmn"
	}
	if out, err := exec.Command("unshare", options, "true").CombinedOutput(); err != nil {
		lacking(tb, fmt.Sprintf("the right to run unshare %s (%v: %s)", options, err, bytes.TrimSpace(out)))
	}
	self, err := os.Executable()
	if err != nil {
		tb.Fatal(err)
	}
	inner := exec.Command("unshare", append([]string{options, self}, arguments(tb)...)...)
	inner.Env = append(os.Environ(), outerVariable+"="+namespaces)
	endWithParent(inner)
	out, err := inner.CombinedOutput()
	_, benchmark := tb.(*testing.B)
	switch {
	case err != nil:
		tb.Fatalf("beside a private pcscd: %v\n%s", err, out)
	case benchmark:
		fmt.Printf("%s\n", bytes.Join(regexp.MustCompile(`(?m)^Benchmark.*\t.*$`).FindAll(out, -1), []byte("\n")))
		tb.SkipNow() // Its figures are the inner process's.
	case bytes.Contains(out, []byte("--- SKIP: "+tb.Name()+" ")):
		tb.Skipf("beside a private pcscd:\n%s", out)
	case !bytes.Contains(out, []byte("--- PASS: "+tb.Name()+" ")):
		tb.Fatalf("the test did not run beside the private pcscd:\n%s", out)
	default:
		tb.Logf("beside a private pcscd:\n%s", out)
	}
}

// arguments selects this one test, with the flags that still apply to it.
func arguments(tb testing.TB) []string {
	levels := strings.Split(tb.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	only := strings.Join(levels, "/")
	args := []string{"-test.v", "-test.run=" + only}
	if _, benchmark := tb.(*testing.B); benchmark {
		args = []string{"-test.run=^$", "-test.bench=" + only}
	}
	flag.Visit(func(f *flag.Flag) {
		switch own, ok := strings.CutPrefix(f.Name, "test."); {
		case !ok, own == "short", own == "timeout", own == "gocoverdir", own == "benchtime", own == "benchmem":
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	return args
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	request, err := unix.NewIfreq("lo")
	if err == nil {
		request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
		err = unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
	}
	return errors.Join(err, unix.Close(socket))
}

// endWithParent keeps a test that is killed from leaving the process behind.
func endWithParent(process *exec.Cmd) {
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
