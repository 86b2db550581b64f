package storage

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// Errors of creating and opening a vault.
var (
	// ErrExists is returned when a vault or a backup would replace a file.
	ErrExists = errors.New("the file already exists")
	// ErrNoVault is returned when there is no file at the path.
	ErrNoVault = errors.New("there is no vault")
	// ErrBusy is returned, within two seconds, when another process has the vault open.
	ErrBusy = errors.New("the vault is open elsewhere")
	// ErrPassphrase is returned when no slot opens. The file cannot tell an unknown name from a wrong passphrase.
	ErrPassphrase = errors.New("wrong operator name or passphrase")
	// ErrRecoveryCode is returned when a recovery code is not the vault's current one.
	ErrRecoveryCode = errors.New("wrong recovery code")
	// ErrNewerFormat is returned for a file that a later version wrote.
	ErrNewerFormat = errors.New("the vault has a newer format")
)

// Errors of an open vault.
var (
	// ErrDamaged is returned when the file is not what Samdesk wrote. From then on nothing is written to it.
	ErrDamaged = errors.New("the vault is damaged")
	// ErrSealed is returned for a compartment that the operator's role has no key to.
	ErrSealed = errors.New("this part of the vault is not open to your role")
	// ErrClosed is returned after Close, and by a Tx that outlived its function.
	ErrClosed = errors.New("the vault is closed")
	// ErrNoOperator is returned when a change names an operator that the vault does not have.
	ErrNoOperator = errors.New("there is no such operator")

	errReadOnly = errors.New("cannot write to the vault inside View")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// guarded runs a call into bbolt, which answers a damaged page with a panic or a memory fault.
// Callers' own functions never run inside it, so their panics stay panics.
func guarded(call func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = damaged("a page cannot be read")
		}
	}()
	return call()
}
