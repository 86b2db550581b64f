// Package hsm uses DES and AES keys that stay inside a PKCS#11 token. It needs
// cgo; a build without it has the same API, and [Open] says what is lacking.
package hsm

import (
	"errors"

	"samdesk/domain/keys"
)

var (
	// ErrPIN means that the token refused the PIN, which has cost a try.
	ErrPIN = errors.New("the HSM refused the PIN")
	// ErrLastTry means that one more wrong PIN would lock the token.
	ErrLastTry = errors.New("one more wrong PIN would lock the HSM")
	// ErrLocked means that the token's security officer must reset the PIN.
	ErrLocked = errors.New("the HSM's PIN is locked")
	// ErrNoKey means that the token has no secret key of that label.
	ErrNoKey = errors.New("the HSM has no such key")
	// ErrSignedOut means that the session has ended, as when the token was unplugged.
	ErrSignedOut = errors.New("the session with the HSM has ended")
)

// Login is what opens a token.
type Login struct {
	// Library is the path of the vendor's PKCS#11 library; Token is the token's label.
	Library, Token string
	PIN            string
	// LastTry allows a login that could lock the token.
	LastTry bool
}

// Token is a signed-in token. It is safe for concurrent use. The keys that it
// makes are sensitive and not extractable, and take labels that are not in use.
type Token interface {
	// Find refuses a key whose value the token would give away.
	Find(label string) (keys.Key, error)
	Generate(label string, algorithm keys.Algorithm, size int) (keys.Key, error)
	Import(label string, secret keys.Secret) (keys.Key, error)
	Destroy(label string) error
	// Alive reports whether the session still works.
	Alive() bool
	Close() error
}
