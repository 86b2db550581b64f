//go:build cgo

package hsm

import "github.com/miekg/pkcs11"

var CheckTries = checkTries

// ReadValue asks the token for a key's value, as any program with the PIN could.
func ReadValue(from Token, label string) error {
	t := from.(*token)
	object, err := t.object(label)
	if err == nil {
		_, err = t.lib.GetAttributeValue(t.session, object, []*pkcs11.Attribute{{Type: pkcs11.CKA_VALUE}})
	}
	return err
}

// MakeExtractable makes a key as a careless tool would.
func MakeExtractable(in Token, label string) error {
	t := in.(*token)
	_, err := t.lib.GenerateKey(t.session, mechanism(pkcs11.CKM_DES2_KEY_GEN), append(named(label),
		pkcs11.NewAttribute(pkcs11.CKA_SENSITIVE, true), pkcs11.NewAttribute(pkcs11.CKA_EXTRACTABLE, true)))
	return err
}
