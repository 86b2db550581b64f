package storage

import (
	"errors"
	"slices"
	"strings"
)

// An Operator is a person who may unlock the vault.
type Operator struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
}

// Operators lists the operators by name. Only an administrator can.
func (v *Vault) Operators() (operators []Operator, err error) {
	err = v.View(func(tx *Tx) error {
		r, err := tx.roster()
		if err != nil {
			return err
		}
		r.remove(recoveryName)
		for _, m := range r.members {
			operators = append(operators, Operator{m.Name, m.Role})
		}
		return nil
	})
	slices.SortFunc(operators, func(a, b Operator) int { return strings.Compare(foldName(a.Name), foldName(b.Name)) })
	return operators, err
}

// SameOperator reports whether two spellings name one operator.
func SameOperator(a, b string) bool { return foldName(a) == foldName(b) }

// CheckOperator returns the role of the operator with this name and passphrase, or ErrPassphrase.
// The role is proved by the keys in the slot, not taken on its word.
func (v *Vault) CheckOperator(name, passphrase string) (role Role, err error) {
	err = v.View(func(tx *Tx) error {
		h, err := tx.header()
		if err != nil {
			return err
		}
		g, err := asOperator(name, passphrase)(h)
		if err != nil {
			return err
		}
		theirs := &Tx{bolt: tx.bolt, grant: g, shelves: map[Compartment]*shelf{}}
		if err := withRoot((*Tx).checkParts)(theirs); err != nil {
			return err
		}
		role = g.Role
		return nil
	})
	return role, err
}

// AddOperator gives a new operator a slot. Only an administrator can.
func (v *Vault) AddOperator(name, passphrase string, role Role) error {
	return v.Update(func(tx *Tx) error {
		r, err := tx.roster()
		if err != nil {
			return err
		}
		if _, err := r.add(name, passphrase, role); err != nil {
			return err
		}
		return r.save(tx)
	})
}

// RemoveOperator deletes another operator's slot and re-keys every compartment that it opened. An administrator may have
// seen the recovery code, so removing one replaces it; otherwise the code returned is empty.
func (v *Vault) RemoveOperator(name string) (recoveryCode string, err error) {
	return v.withdraw(name, func(r *roster, m *member) []Compartment {
		lost := m.Role.Compartments()
		r.remove(name)
		return lost
	})
}

// SetRole changes another operator's role and re-keys the compartments that it no longer opens.
// It replaces the recovery code as RemoveOperator does.
func (v *Vault) SetRole(name string, role Role) (recoveryCode string, err error) {
	if err := checkRole(role); err != nil {
		return "", err
	}
	return v.withdraw(name, func(_ *roster, m *member) []Compartment {
		lost := slices.DeleteFunc(m.Role.Compartments(), role.opens)
		m.Role = role
		return lost
	})
}

// withdraw refuses to act on the operator who is asking, and so the vault always keeps an administrator.
func (v *Vault) withdraw(name string, change func(*roster, *member) (lost []Compartment)) (recoveryCode string, err error) {
	err = v.rewriteRoster(func(r *roster) error {
		m, err := r.operator(name)
		if err != nil {
			return err
		}
		if SameOperator(name, v.operator) {
			return errors.New("you cannot remove yourself or change your own role: another administrator must")
		}
		lost := change(r, m)
		r.rekey(lost)
		if slices.Contains(lost, Admin) {
			recoveryCode, err = r.newRecoveryCode()
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return recoveryCode, nil
}

// ResetPassphrase gives an operator whose passphrase is forgotten or known to others a wholly new slot, and re-keys the
// compartments that the old one opened. Only an administrator can.
func (v *Vault) ResetPassphrase(name, passphrase string) error {
	return v.rewriteRoster(func(r *roster) error { return r.reset(name, passphrase) })
}

func (r *roster) reset(name, passphrase string) error {
	m, err := r.operator(name)
	if err != nil {
		return err
	}
	old := *m
	r.remove(name)
	r.rekey(old.Role.Compartments())
	_, err = r.add(old.Name, passphrase, old.Role)
	return err
}

// NewRecoveryCode replaces the recovery code and re-keys the vault. Only an administrator can.
func (v *Vault) NewRecoveryCode() (code string, err error) {
	err = v.rewriteRoster(func(r *roster) (err error) {
		r.rekey(allCompartments())
		code, err = r.newRecoveryCode()
		return err
	})
	if err != nil {
		return "", err
	}
	return code, nil
}

// ChangePassphrase changes the passphrase of the operator who unlocked the vault, and leaves no byte of the old slot in
// the file.
func (v *Vault) ChangePassphrase(current, next string) error {
	if err := checkPassphrase(next); err != nil {
		return err
	}
	return v.rewrite(func(tx *Tx, e *edition) error {
		old, err := e.header.unlock(v.kdf.stretch(v.operator, current))
		if err != nil {
			return err
		}
		s, err := lockSlot(v.kdf.stretch(v.operator, next), old.secret)
		if err != nil {
			return err
		}
		e.header.Slots[old.index], err = s.granted(old.member, tx.grant.Keys)
		return err
	})
}

func (v *Vault) rewriteRoster(change func(*roster) error) error {
	return v.rewrite(func(tx *Tx, e *edition) error { return e.changeRoster(tx, change) })
}

func (e *edition) changeRoster(tx *Tx, change func(*roster) error) error {
	r, err := tx.roster()
	if err != nil {
		return err
	}
	if err := change(r); err != nil {
		return err
	}
	if err := r.grantAll(); err != nil {
		return err
	}
	e.header, e.grant.Keys = r.header, r.keys
	e.finish = append(e.finish, func(tx *Tx) error { return rosters().Put(tx, rosterID, r.members) })
	return nil
}

// Recover opens a vault with its recovery code and makes user an administrator with a new passphrase, adding the
// operator if need be. The code is spent: the vault is re-keyed and a new code returned.
func Recover(path, code, user, passphrase string) (v *Vault, recoveryCode string, err error) {
	if v, err = open(path, asRecovered(code, user)); err != nil {
		return nil, "", err
	}
	err = v.rewriteRoster(func(r *roster) (err error) {
		recoveryCode, err = r.recover(user, passphrase)
		return err
	})
	if err != nil {
		return nil, "", errors.Join(err, v.Close())
	}
	return v, recoveryCode, nil
}

func asRecovered(code, user string) func(header) (grant, error) {
	return func(h header) (grant, error) {
		s, err := h.unlock(h.KDF.stretch(recoveryName, plainCode(code)))
		if errors.Is(err, ErrPassphrase) {
			err = ErrRecoveryCode
		}
		s.Name = strings.TrimSpace(user)
		return s.grant, err
	}
}

func (r *roster) recover(user, passphrase string) (code string, err error) {
	r.remove(user)
	r.rekey(allCompartments())
	if _, err := r.add(user, passphrase, Administrator); err != nil {
		return "", err
	}
	return r.newRecoveryCode()
}
