package storage

import (
	"bytes"
	"encoding/base64"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
)

const staffPass = "a passphrase of the staff"

// staffed returns a populated vault with one more operator of each role, named after it.
func staffed(t *testing.T) (v *Vault, recoveryCode string) {
	t.Helper()
	v, recoveryCode = newVault(t)
	populate(t, v, 20)
	for _, role := range []Role{Administrator, Issuer, Agent} {
		must(t, v.AddOperator(string(role), staffPass, role))
	}
	return v, recoveryCode
}

func grantOf(t *testing.T, v *Vault, name, passphrase string) grant {
	t.Helper()
	h, err := v.file.header()
	must(t, err)
	g, err := asOperator(name, passphrase)(h)
	must(t, err)
	return g
}

// readable counts the records of a compartment that any of keys opens, with every check of roles left out.
func readable(t *testing.T, v *Vault, c Compartment, keys keyring) (count int) {
	t.Helper()
	for _, key := range keys {
		_, err := transact(v.file.DB, false, grant{Role: Administrator, Keys: keyring{c: key}}, func(tx *Tx) error {
			s, err := tx.newShelf(c)
			must(t, err)
			return eachItem(s.bucket, func(it item) error {
				if _, ok := s.sealKey.open(it.sealed, s.place(it.key)); ok {
					count++
				}
				return nil
			})
		})
		must(t, err)
	}
	return count
}

func TestASlotHoldsOnlyItsRolesKeys(t *testing.T) {
	v, _ := staffed(t)
	for role, opens := range map[Role][]Compartment{
		Agent: {Common, Till}, Issuer: {Common, Issuing}, Administrator: {Common, Till, Issuing, Admin},
	} {
		v = reopen(t, v, string(role), staffPass)
		for _, c := range allCompartments() {
			want := slices.Contains(opens, c)
			same(t, v.CanOpen(c), want)
			same(t, readable(t, v, c, v.grant.Keys) > 0, want)
			err := v.View(func(tx *Tx) error { _, _, err := Table[int]{In: c, Name: "any"}.Get(tx, ""); return err })
			same(t, errors.Is(err, ErrSealed), !want)
		}
		report, err := v.Verify()
		must(t, err)
		same(t, report.Checked, opens)
	}
}

func TestOnlyAnAdministratorManagesOperators(t *testing.T) {
	v, _ := staffed(t)
	v = reopen(t, v, "agent", staffPass)
	_, listed := v.Operators()
	_, removed := v.RemoveOperator("issuer")
	_, promoted := v.SetRole("issuer", Administrator)
	_, renewed := v.NewRecoveryCode()
	signed := v.View(func(tx *Tx) error { _, err := tx.SigningKey(); return err })
	for _, err := range []error{listed, removed, promoted, renewed, signed, v.AddOperator("x", "y", Agent), v.ResetPassphrase(adminName, "y")} {
		wantErr(t, err, ErrSealed)
	}
	role, err := v.CheckOperator(adminName, adminPass)
	must(t, err)
	same(t, role, Administrator)
	_, err = v.CheckOperator(adminName, staffPass)
	wantErr(t, err, ErrPassphrase)
}

func TestARoleIsProvedByKeys(t *testing.T) {
	v, _ := staffed(t)
	v = reopen(t, v, "agent", staffPass)
	must(t, v.Update(func(tx *Tx) error {
		h, err := tx.header()
		must(t, err)
		own, err := h.unlock(h.KDF.stretch("agent", staffPass))
		must(t, err)
		own.member.Role = Administrator
		h.Slots[own.index], err = h.Slots[own.index].granted(own.member, own.Keys)
		return errors.Join(err, tx.setHeader(h))
	}))
	_, err := v.CheckOperator("agent", staffPass)
	wantErr(t, err, ErrDamaged)
	must(t, v.Close())
	_, err = Open(v.Path(), "agent", staffPass)
	wantErr(t, err, ErrDamaged)
}

func TestASlotThatNoAdministratorMadeGetsNoKeys(t *testing.T) {
	v, _ := staffed(t)
	v = reopen(t, v, "agent", staffPass)
	must(t, v.Update(func(tx *Tx) error {
		h, err := tx.header()
		must(t, err)
		_, s, err := enrol(h.KDF, "stowaway", staffPass, Administrator)
		h.Slots = append(h.Slots, s)
		return errors.Join(err, tx.setHeader(h))
	}))
	_, err := reopen(t, v, adminName, adminPass).RemoveOperator("issuer")
	wantErr(t, err, ErrDamaged)
}

func TestLostCompartmentsAreRekeyed(t *testing.T) {
	tests := []struct {
		name, operator string
		change         func(*Vault) (string, error)
		lost           []Compartment
	}{
		{"agent removed", "agent", func(v *Vault) (string, error) { return v.RemoveOperator("Agent") }, []Compartment{Common, Till}},
		{"administrator removed", "administrator", func(v *Vault) (string, error) { return v.RemoveOperator("administrator") }, allCompartments()},
		{"administrator made agent", "administrator", func(v *Vault) (string, error) { return v.SetRole("administrator", Agent) }, []Compartment{Issuing, Admin}},
		{"agent promoted", "agent", func(v *Vault) (string, error) { return v.SetRole("agent", Administrator) }, nil},
		{"agent's passphrase reset", "agent", func(v *Vault) (string, error) { return "", v.ResetPassphrase("agent", "new") }, []Compartment{Common, Till}},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			v, oldCode := staffed(t)
			want, old := mustContents(t, v), grantOf(t, v, test.operator, staffPass)
			code, err := test.change(v)
			must(t, err)
			for c := range maps.Keys(old.Keys) {
				same(t, readable(t, v, c, old.Keys) == 0, slices.Contains(test.lost, c))
			}
			same(t, mustContents(t, v), want)
			same(t, code != "", slices.Contains(test.lost, Admin))

			v = reopen(t, v, "issuer", staffPass)
			_, err = v.Verify()
			must(t, err)
			must(t, v.Close())
			if code != "" {
				_, _, err = Recover(v.Path(), oldCode, adminName, "new")
				wantErr(t, err, ErrRecoveryCode)
			}
		})
	}
}

func TestOperatorChanges(t *testing.T) {
	v, _ := staffed(t)
	_, err := v.RemoveOperator("agent")
	must(t, err)
	_, err = v.SetRole("issuer", Agent)
	must(t, err)
	_, err = v.CheckOperator("agent", staffPass)
	wantErr(t, err, ErrPassphrase)
	_, err = v.RemoveOperator("")
	wantErr(t, err, ErrNoOperator)

	_, removedSelf := v.RemoveOperator(adminName)
	_, demotedSelf := v.SetRole(adminName, Agent)
	_, badRole := v.SetRole("issuer", "king")
	for i, err := range []error{removedSelf, demotedSelf, badRole, v.AddOperator("ISSUER", "x", Agent), v.ResetPassphrase("issuer", "")} {
		if err == nil {
			t.Errorf("change %d was not refused", i)
		}
	}
	operators, err := v.Operators()
	must(t, err)
	same(t, operators, []Operator{{adminName, Administrator}, {"administrator", Administrator}, {"issuer", Agent}})
	same(t, reopen(t, v, "issuer", staffPass).Role(), Agent)
}

func TestNoByteOfAnOldSlotIsLeft(t *testing.T) {
	v, _ := staffed(t)
	want := mustContents(t, v)
	v = reopen(t, v, "agent", staffPass)
	h, err := v.file.header()
	must(t, err)
	own, err := h.unlock(h.KDF.stretch("agent", staffPass))
	must(t, err)
	old := h.Slots[own.index]
	left := func() (pieces int) {
		file := readFile(t, v.Path())
		for _, part := range [][]byte{old.Salt, old.Secret, old.Grant, old.MAC} {
			for piece := range slices.Chunk(part, 9) {
				if len(piece) == 9 && (bytes.Contains(file, piece) || bytes.Contains(file, base64.StdEncoding.AppendEncode(nil, piece))) {
					pieces++
				}
			}
		}
		return pieces
	}
	same(t, left() > 100, true)

	wantErr(t, v.ChangePassphrase("wrong", "a new passphrase"), ErrPassphrase)
	must(t, v.ChangePassphrase(staffPass, "a new passphrase"))
	same(t, left(), 0)
	onlyFile(t, v.Path())
	_, err = v.CheckOperator("agent", staffPass)
	wantErr(t, err, ErrPassphrase)

	v = reopen(t, v, adminName, adminPass)
	_, err = v.NewRecoveryCode()
	must(t, err)
	same(t, mustContents(t, v), want)
	same(t, reopen(t, v, "agent", "a new passphrase").Role(), Agent)
}

func TestRecover(t *testing.T) {
	v, code := staffed(t)
	want := mustContents(t, v)
	must(t, v.Close())
	asTyped := strings.NewReplacer("-", " ", "o", "0").Replace(strings.ToLower(code))
	v, next, err := Recover(v.Path(), asTyped, adminName, "remembered this time")
	must(t, err)
	same(t, mustContents(t, v), want)
	_, err = v.CheckOperator(adminName, adminPass)
	wantErr(t, err, ErrPassphrase)
	must(t, reopen(t, v, adminName, "remembered this time").Close())

	_, _, err = Recover(v.Path(), code, adminName, "again")
	wantErr(t, err, ErrRecoveryCode)
	v, _, err = Recover(v.Path(), next, "successor", "a new administrator")
	must(t, err)
	same(t, reopen(t, v, "successor", "a new administrator").Role(), Administrator)
}
