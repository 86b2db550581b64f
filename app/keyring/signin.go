package keyring

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"samdesk/app"
	"samdesk/app/internal/hsm"
	"samdesk/app/internal/textfile"
	"samdesk/storage"
)

// PINVariable names a file with the HSM's PIN, for commands that cannot ask.
// The PIN is never stored: it would give the HSM's keys to the vault's reader.
const PINVariable = "SAMDESK_HSM_PIN_FILE"

// Token is a PKCS#11 token: the vendor's library, and the token's label.
type Token struct {
	Library string `json:"library"`
	Label   string `json:"token"`
}

// signIn is a session with a token, or the refusal of the PIN file, which is
// then not tried again.
type signIn struct {
	vault   *storage.Vault
	session hsm.Token
	refused error
}

// PKCS#11 signs a whole process in, so sessions cannot belong to a Desk.
var (
	signInsMu sync.Mutex
	signIns   = map[Token]signIn{}
)

// SignInAction is the step that signs in to the token.
func (t Token) SignInAction() app.Action {
	return app.Action{Label: "Sign in to the HSM", Command: "hsm sign-in", Values: app.Values{"token": t.Label}}
}

// NeedsPIN reports whether the operator must type a PIN to use the token. It
// is quick, and does not ask the token.
func (t Token) NeedsPIN(d *app.Desk) bool {
	signInsMu.Lock()
	defer signInsMu.Unlock()
	if s, ok := signIns[t]; ok && s.vault == d.Vault {
		return s.session == nil
	}
	return os.Getenv(PINVariable) == ""
}

// SignIn opens the token until the vault is locked, and tries the PIN once.
// With no PIN it uses the session that is open, or the PIN file.
func (t Token) SignIn(r *app.Run, pin string) error {
	if pin == "" {
		_, err := t.session(r.Desk)
		return err
	}
	signInsMu.Lock()
	defer signInsMu.Unlock()
	_, err := t.open(r.Desk, pin, r.LastTry)
	return err
}

// signOut ends the sessions of a desk's operator.
func signOut(d *app.Desk) {
	signInsMu.Lock()
	defer signInsMu.Unlock()
	for t, s := range signIns {
		if s.vault == d.Vault {
			t.close()
		}
	}
}

func (t Token) session(d *app.Desk) (hsm.Token, error) {
	signInsMu.Lock()
	defer signInsMu.Unlock()
	if s, ok := signIns[t]; ok && s.vault == d.Vault && (s.refused != nil || s.session.Alive()) {
		return s.session, s.refused
	}
	t.close()
	path := os.Getenv(PINVariable)
	if path == "" {
		return nil, &app.Problem{
			What:   fmt.Sprintf("You are not signed in to the HSM %q", t.Label),
			Advice: "Sign in on the Desk. On the command line, set " + PINVariable + " to a file that holds the HSM's PIN.",
			Next:   []app.Action{t.SignInAction()},
		}
	}
	const maxPINFile = 4 << 10
	pin, err := textfile.Read(path, maxPINFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", PINVariable, err)
	}
	session, err := t.open(d, strings.TrimRight(strings.TrimPrefix(string(pin), "\uFEFF"), "\r\n"), false)
	if errors.Is(err, hsm.ErrPIN) {
		signIns[t] = signIn{vault: d.Vault, refused: err}
	}
	return session, err
}

// open closes any earlier session first, or the token would take any PIN.
func (t Token) open(d *app.Desk, pin string, lastTry bool) (hsm.Token, error) {
	t.close()
	session, err := hsm.Open(hsm.Login{Library: t.Library, Token: t.Label, PIN: pin, LastTry: lastTry})
	if err == nil {
		signIns[t] = signIn{vault: d.Vault, session: session}
		return session, nil
	}
	problem := &app.Problem{What: fmt.Sprintf("The HSM %q cannot be used", t.Label), Err: err}
	switch {
	case errors.Is(err, hsm.ErrLastTry):
		problem.Err, problem.Advice = app.ErrLastTry, "One more wrong PIN locks the HSM. Be sure of it, then sign in with `samdesk hsm sign-in --last-try`."
	case errors.Is(err, hsm.ErrPIN):
		problem.Advice = "Check the PIN before trying again: an HSM locks after a few wrong ones."
	case errors.Is(err, hsm.ErrLocked):
		problem.Advice = "Its security officer must set a new PIN with the vendor's tool."
	}
	return nil, problem
}

func (t Token) close() {
	if s := signIns[t]; s.session != nil {
		_ = s.session.Close() // A session that cannot be closed has ended already.
	}
	delete(signIns, t)
}
