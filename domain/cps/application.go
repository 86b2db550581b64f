package cps

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/scp"
)

// Card is what data preparation makes for one card.
type Card struct {
	Applications []Application
	// KeyData and Counter are what the blank card will answer to INITIALIZE
	// UPDATE, for the direct method. Counter is the number of channels opened
	// so far. Without KeyData the direct method first loads a key set of its
	// own (4.2.2).
	KeyData []byte
	Counter uint32
}

// Application is one application's data.
type Application struct {
	AID []byte
	// DGIs are sent in this order, unless the instructions say otherwise.
	DGIs         []DGI
	Instructions Instructions
	// Optional is REQ 00: an application that is personalised already is
	// skipped (7.31).
	Optional bool
	// LogData goes into the personalisation log as it is (3.5), so it must
	// hold no secret and no whole card number.
	LogData []byte
}

// Instructions are the personalisation device instructions (3.4). ENC follows
// from each grouping's [Encryption], and RANDOM from [TransportKey.Blind].
type Instructions struct {
	// Order is ORDER (3.4.1).
	Order []Order
	// MayReject is VERCNTL: groupings that the card may answer with 6A88 (3.4.2).
	MayReject []ID
	// Groups is GROUP: groupings that share one STORE DATA (3.4.5).
	Groups [][]ID
	// Levels is SECLEV, with a secure channel for each entry (3.4.6). The last
	// entry lists no groupings and takes those that remain. None means the
	// level of the [Channel].
	Levels []LevelSet
	// LeaveOpen is LASTSCS 01: no STORE DATA is marked as the last.
	LeaveOpen bool
	// UpdateCPLC has the device send its own DGI 9F66.
	UpdateCPLC bool
}

// The positions of an [Order] other than a command's number.
const (
	Anywhere byte = 0x00
	Last     byte = 0xFF
)

// Order is groupings that are sent one after another (Table 3-3). A group is
// named by its first member.
type Order struct {
	// Position is the number of the first one's STORE DATA, counted from 1, or
	// [Anywhere], or [Last] to end with the last one.
	Position byte
	DGIs     []ID
}

// LevelSet is the groupings that are sent at one security level (Table 3-7).
// A group is named by its first member.
type LevelSet struct {
	Level scp.Level
	DGIs  []ID
}

const minAID, maxAID = 5, 16

// Check reports the first thing that would stop the application from being
// sent. Groupings without data pass, so a profile can be checked without a row.
func (a Application) Check() error {
	if len(a.AID) < minAID || len(a.AID) > maxAID {
		return fmt.Errorf("an AID has %d to %d bytes, not %d", minAID, maxAID, len(a.AID))
	}
	for _, dgi := range a.DGIs {
		if dgi.ID.Reserved() {
			return fmt.Errorf("DGI %s is reserved and may not be used by an application", dgi.ID)
		}
	}
	if err := checkDGIs(a.DGIs); err != nil {
		return err
	}
	_, err := a.Instructions.schedule(a.DGIs, scp.Plain)
	return err
}

func checkDGIs(dgis []DGI) error {
	if len(dgis) == 0 {
		return errors.New("the application has no DGI")
	}
	for i, dgi := range dgis {
		switch {
		case len(dgi.Data) > MaxDGISize:
			return fmt.Errorf("DGI %s has %d bytes; the limit is %d", dgi.ID, len(dgi.Data), MaxDGISize)
		case dgi.ID.AlwaysSecret() && dgi.Encryption == Clear:
			return fmt.Errorf("DGI %s must be encrypted, as must all from 8000 to 8FFF", dgi.ID)
		case dgi.Encryption == KeysOrPIN && len(dgi.Data)%8 != 0:
			return fmt.Errorf("DGI %s holds keys or a PIN block, so its %d bytes must be a multiple of 8", dgi.ID, len(dgi.Data))
		}
		if !dgi.ID.repeatable() && slices.ContainsFunc(dgis[:i], func(d DGI) bool { return d.ID == dgi.ID }) {
			return fmt.Errorf("DGI %s occurs twice", dgi.ID)
		}
	}
	return nil
}

// repeatable reports whether an application may take the grouping several
// times (Tables ).
func (id ID) repeatable() bool { return id == 0x3001 || id == 0x0062 }
