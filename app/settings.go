package app

import (
	"time"

	"samdesk/storage"
)

// Settings are the desk's preferences, which any operator may change.
type Settings struct {
	// IdleMinutes is how long the window stays unlocked without use. Zero
	// means the default.
	IdleMinutes int `json:"idle_minutes"`
	// Theme is "light", "dark", or empty to follow the system.
	Theme string `json:"theme"`
	// CardReader and SAMReader are the slots that wizards propose.
	CardReader string `json:"card_reader"`
	SAMReader  string `json:"sam_reader"`
}

const defaultIdle = 10 * time.Minute

// Idle is how long the window stays unlocked without use.
func (s Settings) Idle() time.Duration {
	if s.IdleMinutes <= 0 {
		return defaultIdle
	}
	return time.Duration(s.IdleMinutes) * time.Minute
}

// Policy is what administrators require of each other.
type Policy struct {
	// SecondAdministrator makes plans marked [Plan.Sensitive] wait for a
	// second administrator's passphrase.
	SecondAdministrator bool `json:"second_administrator"`
}

var (
	settingsTable = storage.Table[Settings]{In: storage.Common, Name: "settings"}
	policyTable   = storage.Table[Policy]{In: storage.Admin, Name: "policy"}
)

const onlyRecord = "desk"

// Settings returns the desk's preferences, which are the defaults while it is locked.
func (d *Desk) Settings() (Settings, error) {
	if d.Vault == nil {
		return Settings{}, nil
	}
	settings, _, err := Load(d, settingsTable, onlyRecord)
	return settings, err
}

// ChangeSettings changes the desk's preferences.
func (d *Desk) ChangeSettings(change func(*Settings)) error {
	return d.Vault.Update(func(tx *storage.Tx) error {
		settings, _, err := settingsTable.Get(tx, onlyRecord)
		if err != nil {
			return err
		}
		change(&settings)
		return settingsTable.Put(tx, onlyRecord, settings)
	})
}

// Policy returns the policy. Only an administrator can read it.
func (d *Desk) Policy() (Policy, error) {
	policy, _, err := Load(d, policyTable, onlyRecord)
	return policy, err
}

// SetPolicy stores the policy. A job that relaxes it must be [Plan.Sensitive].
func SetPolicy(tx *storage.Tx, policy Policy) error { return policyTable.Put(tx, onlyRecord, policy) }
