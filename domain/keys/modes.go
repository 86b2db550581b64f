package keys

import (
	"bytes"
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"fmt"

	"github.com/aead/cmac"
)

// ErrPadding means that data does not end in 80 followed by zeros.
var ErrPadding = errors.New("the data's padding is wrong")

// Pad80 appends 80 and then zeros up to a whole block (ISO 9797-1 method 2).
func Pad80(data []byte, blockSize int) []byte {
	padded := make([]byte, (len(data)/blockSize+1)*blockSize)
	padded[copy(padded, data)] = 0x80
	return padded
}

// Unpad80 undoes [Pad80].
func Unpad80(padded []byte) ([]byte, error) {
	data, ok := bytes.CutSuffix(bytes.TrimRight(padded, "\x00"), []byte{0x80})
	if !ok {
		return nil, ErrPadding
	}
	return data, nil
}

// XOR combines a and b over the length of the shorter.
func XOR(a, b []byte) []byte {
	out := make([]byte, min(len(a), len(b)))
	subtle.XORBytes(out, a, b)
	return out
}

// EncryptCBC encrypts whole blocks. A nil iv is all zeros.
func EncryptCBC(key Key, iv, plain []byte) ([]byte, error) {
	return cbc(key, iv, plain, cipher.NewCBCEncrypter)
}

// DecryptCBC decrypts whole blocks. A nil iv is all zeros.
func DecryptCBC(key Key, iv, encrypted []byte) ([]byte, error) {
	return cbc(key, iv, encrypted, cipher.NewCBCDecrypter)
}

func cbc(key Key, iv, in []byte, mode func(cipher.Block, []byte) cipher.BlockMode) ([]byte, error) {
	size := key.Algorithm().BlockSize()
	if iv == nil {
		iv = make([]byte, size)
	}
	if len(iv) != size || len(in)%size != 0 {
		return nil, ErrNotWholeBlocks
	}
	out := make([]byte, len(in))
	block, failure := blockOf(key)
	mode(block, iv).CryptBlocks(out, in)
	if *failure != nil {
		return nil, *failure
	}
	return out, nil
}

// CBCMAC is the last CBC block of padded data (ISO 9797-1 algorithm 1), known
// with a 3DES key as the full triple DES MAC. A nil iv is all zeros.
func CBCMAC(key Key, iv, padded []byte) ([]byte, error) {
	if len(padded) == 0 {
		return nil, ErrNotWholeBlocks
	}
	encrypted, err := EncryptCBC(key, iv, padded)
	if err != nil {
		return nil, err
	}
	return encrypted[len(encrypted)-key.Algorithm().BlockSize():], nil
}

// RetailMAC is single DES over all blocks of padded data but the last, and
// triple DES over that (ISO 9797-1 algorithm 3). A nil iv is all zeros.
func RetailMAC(key Secret, iv, padded []byte) ([]byte, error) {
	if key.Algorithm() != TDES {
		return nil, errors.New("a retail MAC needs a DES key")
	}
	last := len(padded) - TDES.BlockSize()
	if last <= 0 {
		return CBCMAC(key, iv, padded)
	}
	chain, err := CBCMAC(key.Left(), iv, padded[:last])
	if err != nil {
		return nil, err
	}
	return CBCMAC(key, chain, padded[last:])
}

// CMAC is the full-length MAC of NIST SP 800-38B, with AES or 3DES.
func CMAC(key Key, data []byte) ([]byte, error) {
	block, failure := blockOf(key)
	mac, err := cmac.Sum(data, block, block.BlockSize())
	if err = errors.Join(err, *failure); err != nil {
		return nil, fmt.Errorf("compute a CMAC: %w", err)
	}
	return mac, nil
}

// blockOf adapts a key to cipher.Block, which has no way to fail. The first
// failure is kept for the caller to check when the mode is done.
func blockOf(key Key) (cipher.Block, *error) {
	if secret, ok := key.(Secret); ok && !secret.IsZero() {
		return secret.Block(), new(error)
	}
	block := &fallibleBlock{key: key}
	return block, &block.err
}

type fallibleBlock struct {
	key Key
	err error
}

func (b *fallibleBlock) BlockSize() int          { return b.key.Algorithm().BlockSize() }
func (b *fallibleBlock) Encrypt(dst, src []byte) { b.apply(b.key.Encrypt, dst, src) }
func (b *fallibleBlock) Decrypt(dst, src []byte) { b.apply(b.key.Decrypt, dst, src) }

func (b *fallibleBlock) apply(crypt func([]byte) ([]byte, error), dst, src []byte) {
	if b.err != nil {
		return
	}
	var out []byte
	out, b.err = crypt(src[:b.BlockSize()])
	copy(dst, out)
}
