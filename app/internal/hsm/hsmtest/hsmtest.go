// Package hsmtest gives a test a SoftHSM token of its own.
package hsmtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"samdesk/app/internal/hsm"
)

// Start makes an empty token in a temporary folder, for this process and those
// it starts. SoftHSM reads its configuration once, so the test cannot be
// parallel and must close what it opens. Without SoftHSM the test is skipped,
// or fails if CI is set.
func Start(tb testing.TB) hsm.Login {
	tb.Helper()
	login := hsm.Login{Token: "Test token", PIN: "hsm-pin-7391"}
	for _, path := range []string{"/usr/lib/softhsm/libsofthsm2.so", "/usr/lib64/pkcs11/libsofthsm2.so", "/opt/homebrew/lib/softhsm/libsofthsm2.so"} {
		if _, err := os.Stat(path); err == nil {
			login.Library = path
		}
	}
	if _, err := exec.LookPath("softhsm2-util"); err != nil || login.Library == "" {
		if os.Getenv("CI") != "" {
			tb.Fatal("CI needs the package softhsm2")
		}
		tb.Skip("this test needs the package softhsm2")
	}
	config := filepath.Join(tb.TempDir(), "softhsm2.conf")
	if err := os.WriteFile(config, []byte("directories.tokendir = "+tb.TempDir()+"\nlog.level = ERROR\n"), 0o600); err != nil {
		tb.Fatal(err)
	}
	tb.Setenv("SOFTHSM2_CONF", config)
	out, err := exec.Command("softhsm2-util", "--init-token", "--free", "--label", login.Token, "--pin", login.PIN, "--so-pin", "officer-pin").CombinedOutput()
	if err != nil {
		tb.Fatalf("make a token: %v\n%s", err, out)
	}
	return login
}
