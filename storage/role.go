package storage

import "slices"

// A Role decides which compartments an operator holds keys to.
type Role string

// The three roles.
const (
	Administrator Role = "administrator"
	Issuer        Role = "issuer"
	Agent         Role = "agent"
)

// A Compartment is a part of the vault with a key of its own.
type Compartment string

// The four compartments.
const (
	Common  Compartment = "common"  // every role
	Till    Compartment = "till"    // administrators and agents
	Issuing Compartment = "issuing" // administrators and issuers
	Admin   Compartment = "admin"   // administrators
)

// Compartments lists what the role opens; nothing for an unknown role.
func (r Role) Compartments() []Compartment {
	switch r {
	case Administrator:
		return []Compartment{Common, Till, Issuing, Admin}
	case Issuer:
		return []Compartment{Common, Issuing}
	case Agent:
		return []Compartment{Common, Till}
	}
	return nil
}

func (r Role) opens(c Compartment) bool { return slices.Contains(r.Compartments(), c) }

func allCompartments() []Compartment { return Administrator.Compartments() }
