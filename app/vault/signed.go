package vault

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// A signed file is lines of JSON: a cover, any number of lines, and an Ed25519 signature over the SHA-256 of all that
// came before. docs/vault-format.md describes it for those who want to check one with other tools.
const (
	signedFormat  = 1
	signedContext = "samdesk signed file\n"
	maxLine       = 16 << 20
	maxSignedFile = 4 << 30

	fingerprintBytes = 16
	fingerprintGroup = 4
)

// A purpose is what a signed file is.
type purpose string

const (
	checkpointFile purpose = "checkpoint"
	historyFile    purpose = "history"
	requestFile    purpose = "request"
	packageFile    purpose = "package"
)

// A cover is the first line of a signed file.
type cover struct {
	Purpose purpose           `json:"samdesk"`
	Format  int               `json:"format"`
	Signer  ed25519.PublicKey `json:"signer"`
	// Desks are the signer's desk numbers, the current one last.
	Desks    []uint32  `json:"desks"`
	Training bool      `json:"training"`
	Created  time.Time `json:"created"`
	// The file's entries lead from After to Head, which is the head of the signer's history.
	After storage.Head `json:"after"`
	Head  storage.Head `json:"head"`
}

// A line has exactly one of its fields.
type line struct {
	Entry     json.RawMessage `json:"entry,omitempty"`
	Payment   json.RawMessage `json:"payment,omitempty"`
	Recipient []byte          `json:"recipient,omitempty"`
	Sealed    []byte          `json:"sealed,omitempty"`
	Signature []byte          `json:"signature,omitempty"`
}

// fingerprint names a desk's signing key in a form that can be read out over the telephone.
func fingerprint(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	var groups []string
	for group := range slices.Chunk(hex.AppendEncode(nil, sum[:fingerprintBytes]), fingerprintGroup) {
		groups = append(groups, strings.ToUpper(string(group)))
	}
	return strings.Join(groups, "-")
}

func shortFingerprint(key ed25519.PublicKey) string {
	return plainFingerprint(fingerprint(key))[:2*fingerprintGroup]
}

func plainFingerprint(text string) string {
	return strings.NewReplacer("-", "", " ", "", ":", "").Replace(strings.ToUpper(text))
}

func newCover(d *app.Desk, tx *storage.Tx, p purpose) cover {
	id := d.Vault.Identity()
	return cover{p, signedFormat, id.Public, append(slices.Clone(id.Former), id.Desk), d.Training, d.Now(), tx.Head(), tx.Head()}
}

// writeSigned writes a signed file with the lines that body, which may be nil, adds.
func writeSigned(d *app.Desk, tx *storage.Tx, path string, c cover, body func(add func(line) error) error) error {
	key, err := tx.SigningKey()
	if err != nil {
		return err
	}
	return d.WriteFile(path, func(w io.Writer) error {
		sum := sha256.New()
		encoder := json.NewEncoder(io.MultiWriter(w, sum))
		if err := encoder.Encode(c); err != nil {
			return err
		}
		if body != nil {
			if err := body(func(l line) error { return encoder.Encode(l) }); err != nil {
				return err
			}
		}
		return encoder.Encode(line{Signature: ed25519.Sign(key, sum.Sum([]byte(signedContext)))})
	})
}

// errNotGenuine is the cause when a signed file is not as its signer wrote it.
var errNotGenuine = errors.New("the file was changed or cut short after it was signed")

// readSigned checks a signed file, which must have one of the purposes. visit, which may be nil, sees each line before
// the signature has been checked, and so must not act on it.
func readSigned(path string, visit func(line) error, purposes ...purpose) (cover, error) {
	file, err := os.Open(filepath.Clean(path))
	if err != nil {
		return cover{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	if info, err := file.Stat(); err == nil && info.Size() > maxSignedFile {
		return cover{}, fmt.Errorf("%s is larger than the limit of %d GiB", path, maxSignedFile>>30)
	}
	c, err := parseSigned(io.LimitReader(file, maxSignedFile), visit, purposes)
	if err != nil {
		return cover{}, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

func parseSigned(r io.Reader, visit func(line) error, purposes []purpose) (cover, error) {
	lines, sum := bufio.NewScanner(r), sha256.New()
	lines.Buffer(nil, maxLine)
	lines.Scan() // no first line is no cover
	c, err := parseCover(lines.Bytes(), purposes)
	if err != nil {
		return cover{}, err
	}
	head := c.After
	for number := 2; ; number++ {
		_, _ = fmt.Fprintf(sum, "%s\n", lines.Bytes()) // a hash never fails to write
		var l line
		if !lines.Scan() || json.Unmarshal(lines.Bytes(), &l) != nil {
			return cover{}, errors.Join(fmt.Errorf("line %d: %w", number, errNotGenuine), lines.Err())
		}
		if l.Signature != nil {
			last, _ := json.Marshal(line{Signature: l.Signature}) // bytes always encode
			if !bytes.Equal(last, lines.Bytes()) || lines.Scan() || lines.Err() != nil ||
				!ed25519.Verify(c.Signer, sum.Sum([]byte(signedContext)), l.Signature) {
				return cover{}, errNotGenuine
			}
			break
		}
		if l.Entry != nil {
			head = head.Next(l.Entry)
		}
		if visit != nil {
			if err := visit(l); err != nil {
				return cover{}, fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	if head.Seq != c.Head.Seq || !bytes.Equal(head.Hash, c.Head.Hash) {
		return cover{}, errors.New("its entries do not form the chain that its first line names")
	}
	return c, nil
}

func parseCover(text []byte, purposes []purpose) (cover, error) {
	var c cover
	err := json.Unmarshal(text, &c)
	switch {
	case c.Purpose != "" && c.Format > signedFormat:
		return cover{}, fmt.Errorf("it has format %d, and this Samdesk reads format %d", c.Format, signedFormat)
	case err != nil || c.Purpose == "" || len(c.Signer) != ed25519.PublicKeySize || len(c.Desks) == 0:
		return cover{}, fmt.Errorf("it is not a signed %s from Samdesk", purposes[0])
	case !slices.Contains(purposes, c.Purpose):
		return cover{}, fmt.Errorf("it is a %q file, where a %s is needed", c.Purpose, purposes[0])
	}
	return c, nil
}

func signerField(help string) app.Field {
	return app.Field{
		Name: "signer", Label: "Signer's fingerprint", Help: help, Optional: true,
		Check: func(value string, _ app.Values) error {
			if b, err := hex.DecodeString(plainFingerprint(value)); err != nil || len(b) != fingerprintBytes {
				return errors.New("a fingerprint has eight groups of four digits and letters A to F")
			}
			return nil
		},
	}
}

// signedBy accepts any signer if expected is empty.
func (c cover) signedBy(expected string) error {
	if actual := fingerprint(c.Signer); expected != "" && plainFingerprint(expected) != plainFingerprint(actual) {
		return fmt.Errorf("the file is signed by desk %s, not by %s", actual, expected)
	}
	return nil
}
