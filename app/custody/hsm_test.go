//go:build cgo

package custody_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/hsm"
	"samdesk/app/internal/hsm/hsmtest"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
)

// withHSM starts a token, and returns the answers that name it.
func withHSM(t *testing.T) (hsm.Login, app.Values) {
	login := hsmtest.Start(t)
	t.Setenv(keyring.PINVariable, "")
	return login, app.Values{"library": login.Library, "token": login.Token, "hsm-pin": login.PIN}
}

// inToken works on the token as another program would.
func inToken(t *testing.T, login hsm.Login, work func(hsm.Token) error) error {
	t.Helper()
	token, err := hsm.Open(login)
	if err != nil {
		t.Fatal(err)
	}
	return errors.Join(work(token), token.Close())
}

func finding(label string) func(hsm.Token) error {
	return func(token hsm.Token) error {
		_, err := token.Find(label)
		return err
	}
}

func asksForPIN(t *testing.T, d *apptest.Desk) bool {
	t.Helper()
	notices, err := d.Notices()
	if err != nil {
		t.Fatal(err)
	}
	return slices.ContainsFunc(notices, func(n app.Notice) bool { return strings.Contains(n.Title, "needs its PIN") })
}

func TestAnHSMIsOpenFromSignInUntilTheVaultLocks(t *testing.T) {
	login, token := withHSM(t)
	d := newDesk(t)
	add := with(token, "name", "kmc", "usage", "kmc", "algorithm", "aes", "size", "32")
	d.Fails("hsm add", with(add, "hsm-pin", "guess"), "refused the PIN", "locks")
	d.Run("hsm add", add)
	open := func() error {
		_, _, err := keyring.Open(d.Desk, "kmc", keyring.KMC, keyring.Current)
		return err
	}
	key, _, err := keyring.Open(d.Desk, "kmc", keyring.KMC, keyring.Current)
	if err != nil || asksForPIN(t, d) {
		t.Fatal(err)
	}

	d.Become(app.Issuer)
	if _, err := keys.KCV(key); !errors.Is(err, hsm.ErrSignedOut) || !asksForPIN(t, d) || !strings.Contains(open().Error(), keyring.PINVariable) {
		t.Errorf("after locking: %v, %v", err, open())
	}
	d.Fails("hsm sign-in", with(token, "hsm-pin", "guess"), "refused the PIN")
	if d.Run("hsm sign-in", token); open() != nil {
		t.Error(open())
	}

	// A wrong PIN file is tried once, however many keys a job opens.
	d.Restart()
	t.Setenv(keyring.PINVariable, d.File("pin", "guess"))
	first := open()
	d.File("pin", login.PIN+"\r\n")
	if !errors.Is(first, hsm.ErrPIN) || !errors.Is(open(), hsm.ErrPIN) {
		t.Errorf("got %v, then %v", first, open())
	}
	if d.Restart(); open() != nil {
		t.Error(open())
	}
	d.NeverShown(login.PIN)
}

func TestAMovedKeyWrapsButIsNeverGivenOut(t *testing.T) {
	login, token := withHSM(t)
	d, other := newDesk(t), newDesk(t)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	other.ImportKey("zone", "kbpk", "aes", aes32)
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.ImportKey("sam", "sam", "tdes", tdes24)
	d.Run("key generate", named("kept", "usage", "kmc", "algorithm", "aes", "not-exportable", app.On))
	d.Fails("hsm move", with(token, "name", "kept"), "not exportable")
	if plan := d.Plan("hsm move", with(token, "name", "zone")); !plan.Sensitive || len(plan.Irreversible) != 1 {
		t.Errorf("got %v", plan)
	}
	d.Run("hsm move", with(token, "name", "zone"))
	d.Fails("hsm move", with(token, "name", "zone"), "already")
	d.Fails("hsm move", with(token, "name", "sam", "label", "zone"), "choose another label")
	d.Run("hsm move", with(token, "name", "sam"))

	sent := named("copy", "usage", "imk-ac", "tr31", "zone", "value", d.Run("key export", named("imk", "tr31", "zone")).Text)
	other.Run("key import", sent)
	d.Run("key import", sent)
	d.Fails("key export", named("sam", "tr31", "zone"), "never gives its value")
	if _, _, err := keyring.OpenSecret(d.Desk, "sam", keyring.SAM, keyring.Current); !errors.Is(err, keyring.ErrInHSM) {
		t.Errorf("asking for the bytes: %v", err)
	}

	d.Run("key rotate", named("zone"))
	d.Run("key destroy", named("zone", "generation", "1"))
	d.Run("key destroy", named("sam", "keep-in-hsm", app.On))
	for label, want := range map[string]error{"zone": hsm.ErrNoKey, "zone generation 2": nil, "sam": nil} {
		if err := inToken(t, login, finding(label)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", label, err, want)
		}
	}
}

func TestAnotherKeyUnderTheSameLabelIsNoticed(t *testing.T) {
	login, token := withHSM(t)
	d := newDesk(t)
	replace := func(token hsm.Token) error {
		if err := token.Destroy("theirs"); err != nil && !errors.Is(err, hsm.ErrNoKey) {
			return err
		}
		_, err := token.Generate("theirs", keys.TDES, 16)
		return err
	}
	adopt := with(token, "name", "imk", "usage", "imk-ac", "source", "existing", "label", "theirs")
	d.Fails("hsm add", adopt, "no such key")
	if err := inToken(t, login, replace); err != nil {
		t.Fatal(err)
	}
	d.Fails("hsm add", with(adopt, "kcv", "00000000"), "check value is")
	d.Run("hsm add", adopt)
	if err := inToken(t, login, replace); err != nil {
		t.Fatal(err)
	}
	d.Fails("hsm sign-in", token, "check value is")
	d.Fails("key destroy", named("imk"), "check value is")
	if err := inToken(t, login, finding("theirs")); err != nil {
		t.Errorf("the other key was destroyed: %v", err)
	}
}
