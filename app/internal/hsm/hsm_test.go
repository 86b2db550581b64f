//go:build cgo

package hsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/pkcs11"

	"samdesk/app/internal/hsm"
	"samdesk/app/internal/hsm/hsmtest"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

func open(t *testing.T, login hsm.Login) hsm.Token {
	t.Helper()
	token, err := hsm.Open(login)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := token.Close(); err != nil {
			t.Error(err)
		}
	})
	return token
}

func TestKeysComputeAsInMemoryAndKeepTheirValue(t *testing.T) {
	token := open(t, hsmtest.Start(t))
	data := bytes.Repeat([]byte("sixteen bytes!!?"), 3)
	var all sync.WaitGroup
	for algorithm, sizes := range map[keys.Algorithm][]int{keys.TDES: {16, 24}, keys.AES: {16, 24, 32}} {
		for _, size := range sizes {
			label := fmt.Sprint(algorithm, size)
			secret := keys.Must(algorithm, []byte("a value without odd parity, long")[:size])
			_, err1 := token.Import(label, secret)
			key, err2 := token.Find(label)
			made, err3 := token.Generate("new "+label, algorithm, size)
			if err := errors.Join(err1, err2, err3); err != nil || key.Size() != size || made.Algorithm() != algorithm {
				t.Fatalf("%s: %v", label, err)
			}
			all.Go(func() {
				for range 20 {
					want, _ := keys.CMAC(secret, data)
					got, err1 := keys.CMAC(key, data)
					encrypted, err2 := made.Encrypt(data)
					back, err3 := made.Decrypt(encrypted)
					if err := errors.Join(err1, err2, err3); err != nil || !bytes.Equal(got, want) || !bytes.Equal(back, data) {
						t.Errorf("%s: got %X, want %X, %v", label, got, want, err)
					}
				}
			})
		}
	}
	all.Wait()
	for _, label := range []string{"aes16", "new tdes16"} {
		if err := hsm.ReadValue(token, label); !errors.Is(err, pkcs11.Error(pkcs11.CKR_ATTRIBUTE_SENSITIVE)) {
			t.Errorf("reading %s: %v", label, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	login := hsmtest.Start(t)
	for want, change := range map[string]func(*hsm.Login){
		"refused the PIN":       func(l *hsm.Login) { l.PIN = "wrong" },
		`only "Test token"`:     func(l *hsm.Login) { l.Token = "Other" },
		"not a PKCS#11 library": func(l *hsm.Login) { l.Library = "hsm_test.go" },
	} {
		wrong := login
		change(&wrong)
		if _, err := hsm.Open(wrong); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	token := open(t, login)
	key, err := token.Generate("k", keys.AES, 16)
	if err = errors.Join(err, hsm.MakeExtractable(token, "loose")); err != nil {
		t.Fatal(err)
	}
	fails := func(want string) func(keys.Key, error) {
		return func(_ keys.Key, err error) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
	fails("already has")(token.Generate("k", keys.AES, 16))
	fails("not tdes of 8")(token.Import("single", keys.Must(keys.TDES, testkit.Bytes("0123456789ABCDEF"))))
	fails("would give its value away")(token.Find("loose"))
	if _, err := key.Encrypt([]byte("short")); !errors.Is(err, keys.ErrNotWholeBlocks) {
		t.Errorf("part of a block: %v", err)
	}
	if err := token.Destroy("k"); err != nil {
		t.Fatal(err)
	}
	fails("no such key")(token.Find("k"))
	if err := token.Close(); err != nil || token.Alive() {
		t.Fatal(err)
	}
	if _, err := keys.KCV(key); !errors.Is(err, hsm.ErrSignedOut) {
		t.Errorf("after signing out: %v", err)
	}
}

func TestTheLastTryIsNotSpentUnasked(t *testing.T) {
	if !errors.Is(hsm.CheckTries(pkcs11.CKF_USER_PIN_FINAL_TRY, false), hsm.ErrLastTry) ||
		hsm.CheckTries(pkcs11.CKF_USER_PIN_FINAL_TRY, true) != nil ||
		!errors.Is(hsm.CheckTries(pkcs11.CKF_USER_PIN_LOCKED, true), hsm.ErrLocked) {
		t.Error("the token's flags are misread")
	}
}
