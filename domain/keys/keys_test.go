package keys_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

func TestCheckValueVectors(t *testing.T) {
	type vector struct {
		Name, Method string
		Key, KCV     testkit.Hex
	}
	for _, v := range testkit.Vectors[vector](t, "kcv") {
		var got []byte
		var err error
		switch v.Method {
		case "des":
			got, err = keys.KCV(keys.Must(keys.TDES, v.Key))
		case "aes-ones":
			got, err = keys.KCV(keys.Must(keys.AES, v.Key))
		case "aes-cmac":
			got, err = keys.CMAC(keys.Must(keys.AES, v.Key), make([]byte, 16))
		}
		if err != nil || !bytes.HasPrefix(got, v.KCV) {
			t.Errorf("%s: got %X, %v; want %X", v.Name, got, err, []byte(v.KCV))
		}
	}
}

// opaque is a key whose bytes cannot be had, like one in an HSM.
type opaque struct {
	keys.Key
	err error
}

func (o opaque) Encrypt(plain []byte) ([]byte, error) {
	if o.err != nil {
		return nil, o.err
	}
	return o.Key.Encrypt(plain)
}

func TestModesAgainstPublishedExamples(t *testing.T) {
	// NIST SP 800-38A F.2.1 and RFC 4493 example 2.
	aes := keys.Must(keys.AES, testkit.Bytes("2B7E151628AED2A6ABF7158809CF4F3C"))
	iv, block := testkit.Bytes("000102030405060708090A0B0C0D0E0F"), testkit.Bytes("6BC1BEE22E409F96E93D7E117393172A")
	for _, key := range []keys.Key{aes, opaque{Key: aes}} {
		encrypted, err := keys.EncryptCBC(key, iv, block)
		if err != nil || fmt.Sprintf("%X", encrypted) != "7649ABAC8119B246CEE98E9B12E9197D" {
			t.Errorf("CBC = %X, %v", encrypted, err)
		}
		if plain, err := keys.DecryptCBC(key, iv, encrypted); err != nil || !bytes.Equal(plain, block) {
			t.Errorf("decrypted = %X, %v", plain, err)
		}
		if mac, err := keys.CMAC(key, block); err != nil || fmt.Sprintf("%X", mac) != "070A16B46B4D4144F79BDD9DD04A287C" {
			t.Errorf("CMAC = %X, %v", mac, err)
		}
	}
	// ISO 9797-1 annex B, algorithm 3.
	des := keys.Must(keys.TDES, testkit.Bytes("0123456789ABCDEF FEDCBA9876543210"))
	if mac, err := keys.RetailMAC(des, nil, []byte("Now is the time for all ")); err != nil || fmt.Sprintf("%X", mac) != "A1C72E74EA3FA9B6" {
		t.Errorf("retail MAC = %X, %v", mac, err)
	}
}

func TestFailuresAreReported(t *testing.T) {
	secret := keys.Must(keys.AES, make([]byte, 16))
	broken := opaque{secret, errors.New("the HSM is unplugged")}
	_, cbcErr := keys.EncryptCBC(broken, nil, make([]byte, 32))
	_, macErr := keys.CMAC(broken, nil)
	if !errors.Is(cbcErr, broken.err) || !errors.Is(macErr, broken.err) {
		t.Errorf("CBC: %v; CMAC: %v", cbcErr, macErr)
	}
	if _, err := secret.Encrypt(make([]byte, 8)); !errors.Is(err, keys.ErrNotWholeBlocks) {
		t.Errorf("half a block: %v", err)
	}
	if _, err := keys.CMAC(keys.Secret{}, nil); err == nil {
		t.Error("the zero Secret gave a MAC")
	}
	if _, err := keys.New(keys.TDES, make([]byte, 32)); err == nil {
		t.Error("a DES key of 32 bytes was accepted")
	}
}

func TestPadding(t *testing.T) {
	for size := range 18 {
		data := bytes.Repeat([]byte{0x80}, size)
		padded := keys.Pad80(data, 8)
		if got, err := keys.Unpad80(padded); err != nil || !bytes.Equal(got, data) || len(padded) != size/8*8+8 {
			t.Errorf("%d bytes: padded %X, unpadded %X, %v", size, padded, got, err)
		}
	}
	if _, err := keys.Unpad80([]byte{1, 0}); !errors.Is(err, keys.ErrPadding) {
		t.Errorf("no padding: %v", err)
	}
}

func TestSecretNeverPrints(t *testing.T) {
	key := keys.Must(keys.TDES, testkit.Bytes("404142434445464748494A4B4C4D4E4F"))
	holder := struct{ Public, private keys.Secret }{key, key}
	encoded, err := json.Marshal(map[string]keys.Key{"key": key})
	text := fmt.Sprintf("%v %x %#v %+v %#v %s", key, key, key, holder, holder, encoded)
	for _, leak := range []string{"404142", "64 65 66", "0x40, 0x41", "@ABC", "QEFC"} {
		if strings.Contains(text, leak) {
			t.Errorf("%s shows the key", text)
		}
	}
	if err != nil || !strings.Contains(text, "KCV 8BAF47") {
		t.Errorf("%s, %v", text, err)
	}
}

func TestGeneratedDESKeysHaveOddParity(t *testing.T) {
	key, err := keys.Generate(testkit.Random(1), keys.TDES, 24)
	if err != nil || !keys.HasOddParity(key.Bytes()) || keys.HasOddParity([]byte{0x03}) || !keys.HasOddParity([]byte{0x01, 0xFE}) {
		t.Errorf("%X, %v", key.Bytes(), err)
	}
}
