// Package testkit helps Samdesk's own tests with hex, seeded randomness and
// the outside test files. It is not for other programs.
package testkit

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Hex is bytes that JSON spells in hex.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

// Bytes decodes hex that may contain spaces, and panics on anything else.
func Bytes(text string) []byte {
	raw, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return raw
}

// Random returns the same endless bytes for the same seed.
func Random(seed uint64) io.Reader {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	return rand.NewChaCha8(key)
}

// Root returns the folder that holds go.mod.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	for err == nil && dir != filepath.Dir(dir) {
		if _, missing := os.Stat(filepath.Join(dir, "go.mod")); missing == nil {
			return dir
		}
		dir = filepath.Dir(dir)
	}
	tb.Fatalf("the test does not run inside the module: %v", err)
	return ""
}

// Shared returns the path of a file in ../shared. Where it is absent the test
// is skipped, or fails if CI is set.
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		if os.Getenv("CI") != "" {
			tb.Fatalf("CI needs ../shared/%s: %v", name, err)
		}
		tb.Skipf("../shared/%s is absent", name)
	}
	return path
}

// Vectors reads ../shared/vectors/NAME.json.
func Vectors[V any](tb testing.TB, name string) []V {
	tb.Helper()
	raw, err := os.ReadFile(Shared(tb, filepath.Join("vectors", name+".json")))
	if err != nil {
		tb.Fatal(err)
	}
	var vectors []V
	if err := json.Unmarshal(raw, &vectors); err != nil || len(vectors) == 0 {
		tb.Fatalf("%s.json holds no vectors: %v", name, err)
	}
	return vectors
}
