package tr31

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

type vector struct {
	Name, Header       string
	Block              string `json:"key_block"`
	KBPK, Key, Padding testkit.Hex
}

// opaque is a key that does not give its value, as in an HSM.
type opaque struct{ keys.Key }

func TestVectors(t *testing.T) {
	for _, v := range testkit.Vectors[vector](t, "tr31") {
		t.Run(v.Name, func(t *testing.T) {
			kbpk := keys.Must(Version(v.Block[0]).cipher(), v.KBPK)
			header, key, err := Unwrap(kbpk, v.Block)
			if err != nil || !bytes.Equal(key.Bytes(), v.Key) {
				t.Fatalf("got %X, %v", key.Bytes(), err)
			}
			if text, err := header.encode(len(v.Block) - len(v.Header)); err != nil || text != v.Header {
				t.Errorf("the header encodes as %s, %v", text, err)
			}
			for i := range v.Block {
				changed := []byte(v.Block)
				changed[i] ^= 1
				if _, _, err := Unwrap(kbpk, string(changed)); err == nil {
					t.Errorf("a change of character %d went unnoticed", i)
				}
			}
			if header.Version.usesVariants() {
				if _, _, err := Unwrap(opaque{kbpk}, v.Block); !errors.Is(err, ErrNeedsValue) {
					t.Errorf("with an HSM's key: %v", err)
				}
				return
			}
			if block, err := seal(opaque{kbpk}, header, key, v.Padding); err != nil || block != v.Block {
				t.Errorf("wrapped again: %s, %v", block, err)
			}
		})
	}
}

func key(algorithm keys.Algorithm, size int) keys.Secret {
	secret, err := keys.Generate(testkit.Random(uint64(size)), algorithm, size)
	if err != nil {
		panic(err)
	}
	return secret
}

var plain = Header{Usage: "E0", Mode: 'X', KeyVersion: "00", Exportability: Exportable}

func TestAKeyIsWrappedOnlyUnderOneAsStrong(t *testing.T) {
	rising := []keys.Secret{
		key(keys.TDES, 8), key(keys.TDES, 16), key(keys.TDES, 24), key(keys.AES, 16), key(keys.AES, 24), key(keys.AES, 32),
	}
	for i, kbpk := range rising[1:] {
		lengths := map[keys.Algorithm]int{}
		for j, key := range rising {
			block, err := Wrap(testkit.Random(1), kbpk, plain, key)
			if j > i+1 {
				if !errors.Is(err, ErrWeakerKey) {
					t.Errorf("key %d under %d: %v", j, i+1, err)
				}
				continue
			}
			if _, got, err := Unwrap(kbpk, block); err != nil || !got.Equal(key) {
				t.Errorf("key %d under %d: %v, %v", j, i+1, got, err)
			}
			if n, seen := lengths[key.Algorithm()]; seen && n != len(block) {
				t.Errorf("the block of key %d shows its length", j)
			}
			lengths[key.Algorithm()] = len(block)
		}
	}
}

func TestRepeatedPartsWeakenA3DESKey(t *testing.T) {
	const a, parity, b, c = "0123456789ABCDEF", "0022446688AACCEE", "FEDCBA9876543210", "89ABCDEF01234567"
	for value, want := range map[string]int{a + parity: 56, a + b: 80, a + b + b: 56, a + b + a: 80, a + b + c: 112} {
		if got := Strength(keys.Must(keys.TDES, testkit.Bytes(value))); got != want {
			t.Errorf("%s: got %d bits, want %d", value, got, want)
		}
	}
}

func TestOptionalBlocksOfEveryLength(t *testing.T) {
	for _, kbpk := range []keys.Secret{key(keys.TDES, 24), key(keys.AES, 16)} {
		for n := range 300 {
			header := plain
			header.Optional = []Optional{{"KS", "00"}, {"LB", strings.Repeat("x", n)}}
			block, err := Wrap(testkit.Random(1), kbpk, header, key(keys.TDES, 16))
			if err != nil {
				t.Fatal(err)
			}
			if got, _, err := Unwrap(kbpk, block); err != nil || !reflect.DeepEqual(got.Optional, header.Optional) {
				t.Fatalf("%d characters: got %v, %v", n, got, err)
			}
		}
	}
	for _, text := range []string{"CT0004000Cab", "CT0002000Cab"} {
		if o, n, ok := parseOptional(text + "rest"); !ok || n != len(text) || o.Data != "ab" {
			t.Errorf("%s: got %v, %d, %v", text, o, n, ok)
		}
	}
}

func TestBadOptionalBlocksAreRefused(t *testing.T) {
	for _, optional := range [][]Optional{
		{{"PB", "0"}}, {{"L", ""}}, {{"LB", "é"}}, {{"LB", "a"}, {"LB", "b"}}, {{"LB", strings.Repeat("x", MaxLength)}},
	} {
		header := plain
		header.Optional = optional
		if _, err := Wrap(testkit.Random(1), key(keys.AES, 32), header, key(keys.AES, 16)); err == nil {
			t.Errorf("%.10v was accepted", optional)
		}
	}
}

func FuzzUnwrap(f *testing.F) {
	kbpks, secret := []keys.Secret{key(keys.TDES, 24), key(keys.AES, 32)}, key(keys.TDES, 16)
	header := plain
	header.Optional = []Optional{{"KS", "00604B"}, {"LB", strings.Repeat("x", 260)}}
	for _, kbpk := range kbpks {
		block, err := Wrap(testkit.Random(1), kbpk, header, secret)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(block)
	}
	f.Add("A0056K0TN00N0000" + strings.Repeat("0", 40))
	f.Fuzz(func(t *testing.T, block string) {
		for _, kbpk := range kbpks {
			if got, key, err := Unwrap(kbpk, block); err == nil && (!key.Equal(secret) || got.Usage != header.Usage) {
				t.Errorf("%s passed for genuine", block)
			}
		}
	})
}
