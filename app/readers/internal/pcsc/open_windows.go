package pcsc

import (
	"unicode/utf16"

	"golang.org/x/sys/windows"
)

// WinSCard's DWORD has 32 bits, its handles are as wide as a pointer, and the
// functions that end in W take readers' names in UTF-16.
type (
	dword  = uint32
	handle = uintptr
	char   = uint16
)

const (
	libraryName = "winscard.dll"
	textSuffix  = "W"
	atrRoom     = 36
	packed      = false
)

func encode(text string) []char { return utf16.Encode([]rune(text)) }
func decode(text []char) string { return string(utf16.Decode(text)) }

// open looks in System32 alone, never in the working folder.
func open(name string) (find func(symbol string) (uintptr, error), err error) {
	lib, err := windows.LoadLibraryEx(name, 0, windows.LOAD_LIBRARY_SEARCH_SYSTEM32)
	if err != nil {
		return nil, err
	}
	return func(symbol string) (uintptr, error) { return windows.GetProcAddress(lib, symbol) }, nil
}
