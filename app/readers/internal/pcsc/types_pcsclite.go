//go:build !windows && !darwin

package pcsc

// pcsc-lite's DWORD and handles are C longs, as wide as a pointer.
type (
	dword  = uint
	handle = uint
)

const (
	libraryName = "libpcsclite.so.1"
	atrRoom     = 33
	packed      = false
)
