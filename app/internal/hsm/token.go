//go:build cgo

package hsm

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/miekg/pkcs11"
)

// library is a loaded PKCS#11 library. A process initialises each only once,
// so the tokens that it serves share it.
type library struct {
	*pkcs11.Ctx
	path  string
	users int
}

var (
	librariesMu sync.Mutex
	libraries   = map[string]*library{}
)

func load(path string) (*library, error) {
	librariesMu.Lock()
	defer librariesMu.Unlock()
	lib := libraries[path]
	if lib == nil {
		ctx := pkcs11.New(path)
		if ctx == nil {
			return nil, fmt.Errorf("%s is not a PKCS#11 library that this computer can load", path)
		}
		if err := ctx.Initialize(); err != nil && !is(err, pkcs11.CKR_CRYPTOKI_ALREADY_INITIALIZED) {
			ctx.Destroy()
			return nil, fmt.Errorf("start %s: %w", path, err)
		}
		lib = &library{Ctx: ctx, path: path}
		libraries[path] = lib
	}
	lib.users++
	return lib, nil
}

func (l *library) release() error {
	librariesMu.Lock()
	defer librariesMu.Unlock()
	if l.users--; l.users > 0 {
		return nil
	}
	delete(libraries, l.path)
	defer l.Destroy()
	return l.Finalize()
}

// slot finds the one token with a label.
func (l *library) slot(label string) (slot uint, info pkcs11.TokenInfo, err error) {
	slots, err := l.GetSlotList(true)
	if err != nil {
		return 0, info, fmt.Errorf("list the HSM's tokens: %w", err)
	}
	matches, others := 0, []string{}
	for _, s := range slots {
		switch found, err := l.GetTokenInfo(s); {
		case err != nil || found.Flags&pkcs11.CKF_TOKEN_INITIALIZED == 0:
		case found.Label == label:
			slot, info, matches = s, found, matches+1
		default:
			others = append(others, fmt.Sprintf("%q", found.Label))
		}
	}
	switch {
	case matches > 1:
		return 0, info, fmt.Errorf("%d tokens are labelled %q: relabel or unplug the others", matches, label)
	case matches == 0 && len(others) > 0:
		return 0, info, fmt.Errorf("no token is labelled %q, only %s", label, strings.Join(others, ", "))
	case matches == 0:
		return 0, info, fmt.Errorf("no token is labelled %q: the HSM shows none at all", label)
	}
	return slot, info, nil
}

type token struct {
	// mu gives the session one operation at a time.
	mu      sync.Mutex
	lib     *library // Nil once closed.
	session pkcs11.SessionHandle
}

// Open signs in to a token as its user. It tries the PIN once.
func Open(login Login) (Token, error) {
	lib, err := load(login.Library)
	if err != nil {
		return nil, err
	}
	slot, info, err := lib.slot(login.Token)
	if err == nil {
		err = checkTries(info.Flags, login.LastTry)
	}
	if err != nil {
		return nil, errors.Join(err, lib.release())
	}
	t := &token{lib: lib}
	if t.session, err = lib.OpenSession(slot, pkcs11.CKF_SERIAL_SESSION|pkcs11.CKF_RW_SESSION); err != nil {
		return nil, errors.Join(fmt.Errorf("open a session with the HSM: %w", err), lib.release())
	}
	switch err = lib.Login(t.session, pkcs11.CKU_USER, login.PIN); {
	case err == nil, is(err, pkcs11.CKR_USER_ALREADY_LOGGED_IN):
		return t, nil
	case is(err, pkcs11.CKR_PIN_INCORRECT, pkcs11.CKR_PIN_INVALID, pkcs11.CKR_PIN_LEN_RANGE):
		err = ErrPIN
	case is(err, pkcs11.CKR_PIN_LOCKED):
		err = ErrLocked
	}
	return nil, errors.Join(err, t.Close())
}

func checkTries(flags uint, lastTry bool) error {
	switch {
	case flags&pkcs11.CKF_USER_PIN_LOCKED != 0:
		return ErrLocked
	case flags&pkcs11.CKF_USER_PIN_FINAL_TRY != 0 && !lastTry:
		return ErrLastTry
	}
	return nil
}

// Close signs out, which PKCS#11 does with a program's last session.
func (t *token) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	lib := t.lib
	if lib == nil {
		return nil
	}
	t.lib = nil
	err := lib.CloseSession(t.session)
	if ended(err) {
		err = nil
	}
	return errors.Join(err, lib.release())
}

func (t *token) Alive() bool {
	return t.use(func() error {
		_, err := t.lib.GetSessionInfo(t.session)
		return err
	}) == nil
}

// use runs one operation on the session.
func (t *token) use(operation func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lib == nil {
		return ErrSignedOut
	}
	err := operation()
	if ended(err) {
		return fmt.Errorf("%w (%w)", ErrSignedOut, err)
	}
	return err
}

func ended(err error) bool {
	return is(err, pkcs11.CKR_SESSION_CLOSED, pkcs11.CKR_SESSION_HANDLE_INVALID, pkcs11.CKR_DEVICE_REMOVED,
		pkcs11.CKR_TOKEN_NOT_PRESENT, pkcs11.CKR_USER_NOT_LOGGED_IN)
}

func is(err error, codes ...pkcs11.Error) bool {
	for _, code := range codes {
		if errors.Is(err, code) {
			return true
		}
	}
	return false
}
