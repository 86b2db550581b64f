// Package keyring keeps the vault's symmetric keys. A key has a name, one
// usage for which alone it is handed out, and one or more generations.
package keyring

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// The usages.
const (
	KMC       = "kmc"
	Transport = "transport"
	IMKAC     = "imk-ac"
	IMKSMI    = "imk-smi"
	IMKSMC    = "imk-smc"
	Purse     = "purse"
	SAM       = "sam"
	KBPK      = "kbpk"
	// Other is a key from a key block that no job uses: it is kept, and passed on with its attributes.
	Other = "other"
)

// usage says where keys of a usage lie, and so which roles can open them.
type usage struct {
	name, title string
	home        storage.Compartment
}

// Other comes last, since only a key block can bring it.
var usages = []usage{
	{KMC, "Opens blank cards for personalisation", storage.Issuing},
	{Transport, "Protects batch files", storage.Issuing},
	{IMKAC, "Issuer master key for cryptograms", storage.Issuing},
	{IMKSMI, "Issuer master key for script integrity", storage.Issuing},
	{IMKSMC, "Issuer master key for script secrecy", storage.Issuing},
	{Purse, "Master or initial key of purses", storage.Issuing},
	{SAM, "Master key that is loaded into SAMs", storage.Admin},
	{KBPK, "Protects TR-31 key blocks", storage.Admin},
	{Other, "From a key block, only to keep and pass on", storage.Admin},
}

func usageNamed(name string) (usage, error) {
	i := slices.IndexFunc(usages, func(u usage) bool { return u.name == name })
	if i < 0 {
		return usage{}, fmt.Errorf("there is no key usage %q", name)
	}
	return usages[i], nil
}

// State is where a generation is in its life.
type State string

// The states.
const (
	// Active keys serve everything.
	Active State = "active"
	// VerifyOnly keys serve cards and SAMs that already have them, but no new ones.
	VerifyOnly State = "verify-only"
	// Retired keys serve nothing, but can be brought back.
	Retired State = "retired"
	// Destroyed keys have lost their value; only their record remains.
	Destroyed State = "destroyed"
)

// Info is all about one generation of a key but its value.
type Info struct {
	Name      string         `json:"name"`
	Usage     string         `json:"usage"`
	Algorithm keys.Algorithm `json:"algorithm"`
	// KCV is three bytes in upper-case hex.
	KCV  string `json:"kcv"`
	Size int    `json:"size"`
	// ID is a KMC's or transport key's identifier, in upper-case hex.
	ID         string `json:"id,omitempty"`
	Generation int    `json:"generation"`
	State      State  `json:"state"`
	// Origin says how the key came to be, such as "generated".
	Origin    string    `json:"origin"`
	Created   time.Time `json:"created"`
	CreatedBy string    `json:"created_by"`
	// Till says that agents can open the key.
	Till bool `json:"till"`
	// NotExportable forbids giving the key out, even in a key block.
	NotExportable bool `json:"not_exportable"`
	// RotateBy is the day, as 2029-11-30, by which a next generation is due.
	RotateBy string `json:"rotate_by,omitempty"`
	// HSM is where the value is, if not in the vault.
	HSM *Location `json:"hsm,omitempty"`
	// Block is what the TR-31 key block in which the key came said of it.
	Block *Binding `json:"tr31,omitempty"`
}

// Cipher names the algorithm and size as people do: "3DES, 16 bytes".
func (i Info) Cipher() string {
	switch {
	case i.Algorithm == keys.AES:
		return fmt.Sprintf("AES-%d", 8*i.Size)
	case i.Size == 8:
		return "DES"
	}
	return fmt.Sprintf("3DES, %d bytes", i.Size)
}

// Facts describes the key for a review page, a result or history.
func (i Info) Facts() []app.Fact {
	facts := []app.Fact{
		{Name: "Name", Value: i.Name},
		{Name: "Usage", Value: i.Usage},
		{Name: "Algorithm", Value: i.Cipher()},
		{Name: "Check value", Value: i.KCV},
	}
	if i.ID != "" {
		facts = append(facts, app.Fact{Name: "Identifier", Value: i.ID})
	}
	if i.Generation > 1 {
		facts = append(facts, app.Fact{Name: "Generation", Value: fmt.Sprint(i.Generation)})
	}
	if i.HSM != nil {
		facts = append(facts, app.Fact{Name: "Kept in", Value: i.HSM.String()})
	}
	if i.NotExportable {
		facts = append(facts, app.Fact{Name: "Export", Value: "never"})
	}
	if i.Block != nil {
		facts = append(facts, i.Block.facts()...)
	}
	return facts
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CheckName returns why a key cannot have that name, or nil.
func CheckName(name string) error {
	// Sixteen hex digits or more are a key's value typed in the wrong place.
	if len(name) >= 16 && strings.Trim(name, "0123456789abcdefABCDEF") == "" {
		return fmt.Errorf("this looks like a key's value, which must not be its name")
	}
	if !validName.MatchString(name) {
		return fmt.Errorf("%.70q cannot be a key's name: use up to 64 letters, digits, dots and dashes", name)
	}
	return nil
}
