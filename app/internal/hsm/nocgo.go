//go:build !cgo

package hsm

import "errors"

// Open fails, since loading a PKCS#11 library needs cgo.
func Open(Login) (Token, error) {
	return nil, errors.New("this build of Samdesk cannot use an HSM: build it with a C compiler and CGO_ENABLED=1")
}
