// Package pcsc calls the system's PC/SC library, which it loads at run time so
// that the program starts where there is none. It adds no policy: another
// binding can take its place by implementing [API].
package pcsc

import (
	"fmt"
	"time"
)

// API is the part of PC/SC that Samdesk uses. Every error is a [Code]. A
// context and its cards take one call at a time.
type API interface {
	EstablishContext() (Context, error)
	ReleaseContext(Context) error
	// ListReaders returns no names, and no error, when there is no reader.
	ListReaders(Context) ([]string, error)
	// GetStatusChange waits until a reader differs from its Known state, and
	// fills in Event and ATR.
	GetStatusChange(c Context, timeout time.Duration, readers []ReaderState) error
	// Connect and Reconnect share the card with other programs.
	Connect(c Context, reader string, wanted Protocol) (Card, Protocol, error)
	Reconnect(card Card, wanted Protocol, first Disposition) (Protocol, error)
	Disconnect(Card, Disposition) error
	BeginTransaction(Card) error
	EndTransaction(Card, Disposition) error
	Status(Card) (atr []byte, err error)
	// Transmit returns the length of the answer that it put in buffer.
	Transmit(card Card, protocol Protocol, command, buffer []byte) (int, error)
}

type (
	// Context is a connection to the service.
	Context uintptr
	// Card is a connection to a card.
	Card uintptr
	// Protocol is a set of transmission protocols.
	Protocol uint32
	// Disposition is what happens to a card when it is let go.
	Disposition uint32
	// Flags is a reader's state, with a count of its card events in the
	// upper half on pcsc-lite and Windows.
	Flags uint32
)

// The protocols.
const (
	T0 Protocol = 1
	T1 Protocol = 2
)

// The dispositions.
const (
	Leave Disposition = 0
	Reset Disposition = 1
)

// The flags of a reader's state.
const (
	Changed     Flags = 0x002
	Unknown     Flags = 0x004
	Unavailable Flags = 0x008
	Empty       Flags = 0x010
	Present     Flags = 0x020
	Exclusive   Flags = 0x080
	Mute        Flags = 0x200
)

// Has reports whether any of the flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Events counts the insertions and removals, modulo 65536.
func (f Flags) Events() uint16 { return uint16(f >> 16) }

// ReaderState is SCARD_READERSTATE.
type ReaderState struct {
	Name         string
	Known, Event Flags
	ATR          []byte
}

// Code is what a call returns in place of success.
type Code uint32 //nolint:errname // As syscall.Errno is.

// The codes that callers tell apart (PC/SC part 5).
const (
	InvalidHandle      Code = 0x80100003
	InsufficientBuffer Code = 0x80100008
	UnknownReader      Code = 0x80100009
	Timeout            Code = 0x8010000A
	SharingViolation   Code = 0x8010000B
	NoSmartcard        Code = 0x8010000C
	ProtocolMismatch   Code = 0x8010000F
	InvalidValue       Code = 0x80100011
	SystemCancelled    Code = 0x80100012
	CommError          Code = 0x80100013
	NotTransacted      Code = 0x80100016
	ReaderUnavailable  Code = 0x80100017
	Shutdown           Code = 0x80100018
	NoService          Code = 0x8010001D
	ServiceStopped     Code = 0x8010001E
	NoAccess           Code = 0x80100027
	NoReadersAvailable Code = 0x8010002E
	UnsupportedCard    Code = 0x80100065
	UnresponsiveCard   Code = 0x80100066
	UnpoweredCard      Code = 0x80100067
	ResetCard          Code = 0x80100068
	RemovedCard        Code = 0x80100069
	SecurityViolation  Code = 0x8010006A

	// WinSCard also returns Windows' own codes, the last one in a remote
	// session that does not redirect smart cards.
	WindowsAccessDenied  Code = 5
	WindowsInvalidHandle Code = 6
	WindowsBrokenPipe    Code = 109
)

func (c Code) Error() string { return fmt.Sprintf("PC/SC error %08X", uint32(c)) }
