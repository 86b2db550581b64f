//go:build !linux

package pcsctest

import (
	"os/exec"
	"testing"
)

func isolate(tb testing.TB) bool {
	tb.Helper()
	tb.Skip("a private pcscd needs Linux's namespaces")
	return false
}

func endWithParent(*exec.Cmd) {}
