package storage

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits on operators.
const (
	MaxOperators  = 250
	MaxNameLength = 64 // characters
)

const (
	recoveryName   = ""
	recoveryLength = 25 // base32 characters, so 125 bits
	recoveryGroup  = 5
	rosterID       = "all"
)

func rosters() Table[[]member] { return Table[[]member]{In: Admin, Name: "operators", own: true} }

// A roster is an administrator's working copy of who may open the vault. Member i owns slot i.
type roster struct {
	header  header
	members []member
	keys    keyring
}

func (tx *Tx) roster() (*roster, error) {
	members, _, err := rosters().Get(tx, rosterID)
	if err != nil {
		return nil, err
	}
	h, err := tx.header()
	if err != nil {
		return nil, err
	}
	if !slices.EqualFunc(members, h.Slots, member.owns) {
		return nil, damaged("an operator's slot was added, removed or changed")
	}
	return &roster{h, members, maps.Clone(tx.grant.Keys)}, nil
}

// grantAll gives every member the current keys of its role.
func (r *roster) grantAll() (err error) {
	for i, m := range r.members {
		if r.header.Slots[i], err = r.header.Slots[i].granted(m, r.keys); err != nil {
			return err
		}
	}
	return nil
}

func (r *roster) save(tx *Tx) error {
	if err := r.grantAll(); err != nil {
		return err
	}
	if err := tx.setHeader(r.header); err != nil {
		return err
	}
	return rosters().Put(tx, rosterID, r.members)
}

func (r *roster) rekey(compartments []Compartment) {
	for _, c := range compartments {
		r.keys[c] = random(keySize)
	}
}

func (r *roster) index(name string) int {
	return slices.IndexFunc(r.members, func(m member) bool { return foldName(m.Name) == foldName(name) })
}

func (r *roster) operator(name string) (*member, error) {
	i := r.index(name)
	if i < 0 || foldName(name) == recoveryName {
		return nil, fmt.Errorf("%w: %q", ErrNoOperator, name)
	}
	return &r.members[i], nil
}

func (r *roster) remove(name string) {
	if i := r.index(name); i >= 0 {
		r.members, r.header.Slots = slices.Delete(r.members, i, i+1), slices.Delete(r.header.Slots, i, i+1)
	}
}

func (r *roster) add(name, passphrase string, role Role) (member, error) {
	name = strings.TrimSpace(name)
	if err := errors.Join(CheckName(name), checkPassphrase(passphrase), checkRole(role)); err != nil {
		return member{}, err
	}
	if r.index(name) >= 0 {
		return member{}, fmt.Errorf("there is already an operator named %q", name)
	}
	if len(r.members) > MaxOperators {
		return member{}, fmt.Errorf("a vault has at most %d operators", MaxOperators)
	}
	return r.enrol(name, passphrase, role)
}

func (r *roster) enrol(name, passphrase string, role Role) (member, error) {
	m, s, err := enrol(r.header.KDF, name, passphrase, role)
	if err == nil {
		r.members, r.header.Slots = append(r.members, m), append(r.header.Slots, s)
	}
	return m, err
}

// newRecoveryCode replaces the recovery slot and returns the code in groups, as it is written down.
func (r *roster) newRecoveryCode() (string, error) {
	code := rand.Text()[:recoveryLength]
	r.remove(recoveryName)
	if _, err := r.enrol(recoveryName, code, Administrator); err != nil {
		return "", err
	}
	var groups []string
	for group := range slices.Chunk([]byte(code), recoveryGroup) {
		groups = append(groups, string(group))
	}
	return strings.Join(groups, "-"), nil
}

// plainCode forgives case, spacing, and the digits that base32 lacks because they look like letters.
func plainCode(code string) string {
	code = strings.Join(strings.Fields(strings.ToUpper(code)), "")
	return strings.NewReplacer("-", "", "0", "O", "1", "I", "8", "B").Replace(code)
}

// CheckName returns an error if name cannot be an operator's.
func CheckName(name string) error {
	switch name = strings.TrimSpace(name); {
	case name == "":
		return errors.New("the operator's name is empty")
	case utf8.RuneCountInString(name) > MaxNameLength:
		return fmt.Errorf("an operator's name has at most %d characters", MaxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return errors.New("the operator's name has a character that cannot be shown")
	}
	return nil
}

func checkPassphrase(passphrase string) error {
	if passphrase == "" {
		return errors.New("the passphrase is empty")
	}
	return nil
}

func checkRole(role Role) error {
	if role.Compartments() == nil {
		return fmt.Errorf("%q is not a role: choose %s, %s or %s", role, Administrator, Issuer, Agent)
	}
	return nil
}
