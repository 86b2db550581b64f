package storage

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// Format is the version of the file format that this package reads and writes.
const Format = 1

// The one bucket that is not a compartment, and its three keys.
const (
	metaBucket = "meta"
	formatKey  = "format"
	headerKey  = "header"
	rootKey    = "root"

	formatPrefix = "samdesk vault "
)

// Argon2id costs. The defaults are the second choice of RFC 9106 section 4. The limits keep a forged header from
// exhausting the machine.
const (
	defaultMemoryMiB = 64
	defaultPasses    = 3
	lanes            = 4
	maxMemoryMiB     = 2048
	maxPasses        = 32
	cheapMemoryKiB   = 32
	kibPerMiB        = 1024
	saltSize         = 16
)

// Options are the choices made when a vault is created. The zero value is right for most desks.
type Options struct {
	// MemoryMiB and Passes raise the cost of Argon2id above 64 MiB and 3 passes. They cannot lower it.
	MemoryMiB, Passes uint32
	// Cheap makes unlocking instant and turns syncing off. It is honoured only under "go test".
	Cheap bool
}

// kdf holds the Argon2id parameters of every slot.
type kdf struct {
	MemoryKiB uint32 `json:"memory_kib"`
	Passes    uint32 `json:"passes"`
	Lanes     uint8  `json:"lanes"`
	Salt      []byte `json:"salt"`
}

func (o Options) kdf() (kdf, error) {
	if o.Cheap && testing.Testing() {
		return kdf{cheapMemoryKiB, 1, 1, random(saltSize)}, nil
	}
	if o.MemoryMiB > maxMemoryMiB || o.Passes > maxPasses {
		return kdf{}, fmt.Errorf("unlocking may cost at most %d MiB and %d passes", maxMemoryMiB, maxPasses)
	}
	return kdf{max(o.MemoryMiB, defaultMemoryMiB) * kibPerMiB, max(o.Passes, defaultPasses), lanes, random(saltSize)}, nil
}

func (k kdf) cheap() bool { return k.MemoryKiB == cheapMemoryKiB && testing.Testing() }

// stretch turns a name and a passphrase into the key of their slot. The name is part of the salt and is stored nowhere
// in the header, so a guess at a name costs as much as a guess at a passphrase.
func (k kdf) stretch(name, passphrase string) []byte {
	salt := frame(k.Salt, []byte(foldName(name)))
	return argon2.IDKey(norm.NFC.Bytes([]byte(passphrase)), salt, k.Passes, k.MemoryKiB, k.Lanes, keySize)
}

func foldName(name string) string { return strings.ToLower(norm.NFC.String(strings.TrimSpace(name))) }

// The header is all that can be read without a passphrase. Its checksum tells damage from a wrong passphrase; the root
// authenticates it once a slot is open.
type header struct {
	KDF   kdf    `json:"argon2id"`
	Slots []slot `json:"slots"`
}

func (h header) encode() ([]byte, error) {
	text, err := json.Marshal(h)
	return append(checksum(text), text...), err
}

func decodeHeader(b []byte) (header, error) {
	var h header
	if len(b) < sha256.Size || !bytes.Equal(b[:sha256.Size], checksum(b[sha256.Size:])) ||
		json.Unmarshal(b[sha256.Size:], &h) != nil {
		return header{}, damaged("the operators' slots cannot be read")
	}
	if k := h.KDF; k.MemoryKiB > maxMemoryMiB*kibPerMiB || k.Passes < 1 || k.Passes > maxPasses || k.Lanes < 1 {
		return header{}, damaged("the Argon2id parameters are out of range")
	}
	return h, nil
}

func checkFormat(mark []byte) error {
	text, ours := strings.CutPrefix(string(mark), formatPrefix)
	version, err := strconv.Atoi(text)
	switch {
	case !ours || err != nil || version < 1:
		return damaged("it has no format mark, and may not be a vault at all")
	case version > Format:
		return fmt.Errorf("%w: it is format %d and this Samdesk reads format %d", ErrNewerFormat, version, Format)
	}
	return nil
}
