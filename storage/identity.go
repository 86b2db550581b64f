package storage

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"
	"time"
)

const signingKeyID = "desk"

func signingKeys() Table[[]byte] { return Table[[]byte]{In: Admin, Name: "signing keys", own: true} }

// An Identity says which desk a vault is.
type Identity struct {
	// Public checks the desk's signatures. It is the same for the life of the vault, restores included.
	Public ed25519.PublicKey
	// Desk is the current DeskID, and Former are the ones it had before each restore, oldest first.
	Desk   uint32
	Former []uint32
	// BackedUp is when the file was written, if it is a backup that was opened without being restored.
	BackedUp time.Time
}

func (r root) identity() Identity { return Identity{r.Public, r.Desk, r.Former, r.BackedUp} }

// renumber gives the vault a DeskID that it has never had.
func (r *root) renumber() {
	old := r.Desk
	if old != 0 && r.BackedUp.IsZero() {
		r.Former = append(r.Former, old)
	}
	for r.Desk == 0 || r.Desk == old || slices.Contains(r.Former, r.Desk) {
		r.Desk = binary.BigEndian.Uint32(random(4))
	}
}

// DeskID returns a random number, never 0, that tells this vault's counters from those of any other vault.
// Every backup and every restored vault has one of its own, so no (DeskID, counter) pair is given out twice.
func (v *Vault) DeskID() uint32 { return v.identity.Desk }

// Identity returns the desk's identity.
func (v *Vault) Identity() Identity { return v.identity }

// SigningKey returns the private half of Identity.Public. Only an administrator has it.
func (tx *Tx) SigningKey() (ed25519.PrivateKey, error) {
	seed, _, err := signingKeys().Get(tx, signingKeyID)
	if err != nil {
		return nil, err
	}
	if len(seed) == ed25519.SeedSize {
		if key := ed25519.NewKeyFromSeed(seed); ed25519.PublicKey(tx.root.Public).Equal(key.Public()) {
			return key, nil
		}
	}
	return nil, damaged("the desk's signing key was changed")
}
