package pcsc

// PCSC.framework keeps DWORD and handles at 32 bits, and packs its structures.
type (
	dword  = uint32
	handle = int32
)

const (
	libraryName = "/System/Library/Frameworks/PCSC.framework/PCSC"
	atrRoom     = 33
	packed      = true
)
