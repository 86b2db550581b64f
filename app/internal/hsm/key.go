//go:build cgo

package hsm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/pkcs11"

	"samdesk/domain/keys"
)

// kind is a key type as PKCS#11 names it. AES has one type for all sizes.
type kind struct {
	algorithm              keys.Algorithm
	size                   int
	keyType, generate, ecb uint
}

var kinds = []kind{
	{keys.TDES, 16, pkcs11.CKK_DES2, pkcs11.CKM_DES2_KEY_GEN, pkcs11.CKM_DES3_ECB},
	{keys.TDES, 24, pkcs11.CKK_DES3, pkcs11.CKM_DES3_KEY_GEN, pkcs11.CKM_DES3_ECB},
	{keys.AES, 16, pkcs11.CKK_AES, pkcs11.CKM_AES_KEY_GEN, pkcs11.CKM_AES_ECB},
	{keys.AES, 24, pkcs11.CKK_AES, pkcs11.CKM_AES_KEY_GEN, pkcs11.CKM_AES_ECB},
	{keys.AES, 32, pkcs11.CKK_AES, pkcs11.CKM_AES_KEY_GEN, pkcs11.CKM_AES_ECB},
}

func kindOf(algorithm keys.Algorithm, size int) (kind, error) {
	if i := slices.IndexFunc(kinds, func(k kind) bool { return k.algorithm == algorithm && k.size == size }); i >= 0 {
		return kinds[i], nil
	}
	return kind{}, fmt.Errorf("an HSM takes 3DES keys of 16 or 24 bytes and AES keys of 16, 24 or 32, not %s of %d", algorithm, size)
}

// key is a [keys.Key] in a token.
type key struct {
	kind
	token  *token
	object pkcs11.ObjectHandle
}

func (t *token) Find(label string) (keys.Key, error) {
	k := &key{token: t}
	err := t.use(func() (err error) {
		if k.object, err = t.object(label); err == nil {
			k.kind, err = t.inspect(k.object)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("key %q: %w", label, err)
	}
	return k, nil
}

func (t *token) Generate(label string, algorithm keys.Algorithm, size int) (keys.Key, error) {
	return t.create(label, algorithm, size, func(k kind, template []*pkcs11.Attribute) (pkcs11.ObjectHandle, error) {
		if algorithm == keys.AES {
			template = append(template, pkcs11.NewAttribute(pkcs11.CKA_VALUE_LEN, size))
		}
		return t.lib.GenerateKey(t.session, mechanism(k.generate), template)
	})
}

func (t *token) Import(label string, secret keys.Secret) (keys.Key, error) {
	value := secret.Bytes()
	if secret.Algorithm() == keys.TDES {
		value = keys.OddParity(value) // Tokens insist on it, and the cipher ignores it.
	}
	defer clear(value)
	return t.create(label, secret.Algorithm(), secret.Size(), func(_ kind, template []*pkcs11.Attribute) (pkcs11.ObjectHandle, error) {
		return t.lib.CreateObject(t.session, append(template, pkcs11.NewAttribute(pkcs11.CKA_VALUE, value)))
	})
}

func (t *token) create(label string, algorithm keys.Algorithm, size int, how func(kind, []*pkcs11.Attribute) (pkcs11.ObjectHandle, error)) (keys.Key, error) {
	kind, err := kindOf(algorithm, size)
	if err != nil {
		return nil, err
	}
	k := &key{kind: kind, token: t}
	err = t.use(func() (err error) {
		if _, err = t.object(label); err == nil {
			return errors.New("the HSM already has a key of that label")
		} else if !errors.Is(err, ErrNoKey) {
			return err
		}
		k.object, err = how(kind, append(named(label),
			pkcs11.NewAttribute(pkcs11.CKA_KEY_TYPE, kind.keyType),
			pkcs11.NewAttribute(pkcs11.CKA_TOKEN, true),
			pkcs11.NewAttribute(pkcs11.CKA_PRIVATE, true),
			pkcs11.NewAttribute(pkcs11.CKA_SENSITIVE, true),
			pkcs11.NewAttribute(pkcs11.CKA_EXTRACTABLE, false),
			pkcs11.NewAttribute(pkcs11.CKA_ENCRYPT, true),
			pkcs11.NewAttribute(pkcs11.CKA_DECRYPT, true),
			// A key that both wraps and decrypts would reveal other keys.
			pkcs11.NewAttribute(pkcs11.CKA_WRAP, false),
			pkcs11.NewAttribute(pkcs11.CKA_UNWRAP, false),
			pkcs11.NewAttribute(pkcs11.CKA_DERIVE, false),
		))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("key %q: %w", label, err)
	}
	return k, nil
}

func (t *token) Destroy(label string) error {
	return t.use(func() error {
		object, err := t.object(label)
		if err != nil {
			return err
		}
		return t.lib.DestroyObject(t.session, object)
	})
}

func named(label string) []*pkcs11.Attribute {
	return []*pkcs11.Attribute{pkcs11.NewAttribute(pkcs11.CKA_CLASS, pkcs11.CKO_SECRET_KEY), pkcs11.NewAttribute(pkcs11.CKA_LABEL, label)}
}

func (t *token) object(label string) (pkcs11.ObjectHandle, error) {
	if err := t.lib.FindObjectsInit(t.session, named(label)); err != nil {
		return 0, err
	}
	objects, _, err := t.lib.FindObjects(t.session, 2)
	switch err = errors.Join(err, t.lib.FindObjectsFinal(t.session)); {
	case err != nil:
		return 0, err
	case len(objects) == 0:
		return 0, ErrNoKey
	case len(objects) > 1:
		return 0, errors.New("the HSM has several keys of that label")
	}
	return objects[0], nil
}

func (t *token) inspect(object pkcs11.ObjectHandle) (kind, error) {
	keyType, err1 := t.number(object, pkcs11.CKA_KEY_TYPE)
	sensitive, err2 := t.number(object, pkcs11.CKA_SENSITIVE)
	extractable, err3 := t.number(object, pkcs11.CKA_EXTRACTABLE)
	i := slices.IndexFunc(kinds, func(k kind) bool { return k.keyType == keyType })
	switch err := errors.Join(err1, err2, err3); {
	case err != nil:
		return kind{}, err
	case i < 0:
		return kind{}, errors.New("it is neither a 3DES nor an AES key")
	case sensitive == 0 || extractable != 0:
		return kind{}, errors.New("the HSM would give its value away: mark it sensitive and not extractable")
	case kinds[i].algorithm == keys.TDES:
		return kinds[i], nil
	}
	size, err := t.number(object, pkcs11.CKA_VALUE_LEN)
	if err != nil {
		return kind{}, err
	}
	return kindOf(kinds[i].algorithm, int(size))
}

// number reads a CK_BBOOL, or a CK_ULONG of this platform's width.
func (t *token) number(object pkcs11.ObjectHandle, attribute uint) (uint, error) {
	found, err := t.lib.GetAttributeValue(t.session, object, []*pkcs11.Attribute{{Type: attribute}})
	if err != nil {
		return 0, err
	}
	switch value := found[0].Value; len(value) {
	case 1:
		return uint(value[0]), nil
	case 4:
		return uint(binary.NativeEndian.Uint32(value)), nil
	case 8:
		return uint(binary.NativeEndian.Uint64(value)), nil
	}
	return 0, fmt.Errorf("the HSM does not give attribute %#x", attribute)
}

func mechanism(id uint) []*pkcs11.Mechanism { return []*pkcs11.Mechanism{pkcs11.NewMechanism(id, nil)} }

func (k *key) Algorithm() keys.Algorithm { return k.algorithm }
func (k *key) Size() int                 { return k.size }

func (k *key) Encrypt(plain []byte) ([]byte, error) {
	return k.crypt(plain, (*pkcs11.Ctx).EncryptInit, (*pkcs11.Ctx).Encrypt)
}

func (k *key) Decrypt(encrypted []byte) ([]byte, error) {
	return k.crypt(encrypted, (*pkcs11.Ctx).DecryptInit, (*pkcs11.Ctx).Decrypt)
}

func (k *key) crypt(in []byte,
	start func(*pkcs11.Ctx, pkcs11.SessionHandle, []*pkcs11.Mechanism, pkcs11.ObjectHandle) error,
	finish func(*pkcs11.Ctx, pkcs11.SessionHandle, []byte) ([]byte, error),
) (out []byte, err error) {
	if len(in)%k.algorithm.BlockSize() != 0 {
		return nil, keys.ErrNotWholeBlocks
	}
	if len(in) == 0 {
		return bytes.Clone(in), nil
	}
	t := k.token
	err = t.use(func() (err error) {
		if err = start(t.lib.Ctx, t.session, mechanism(k.ecb), k.object); err == nil {
			out, err = finish(t.lib.Ctx, t.session, in)
		}
		return err
	})
	if err == nil && len(out) != len(in) {
		err = fmt.Errorf("it made %d bytes of %d", len(out), len(in))
	}
	if err != nil {
		return nil, fmt.Errorf("use the key in the HSM: %w", err)
	}
	return out, nil
}
