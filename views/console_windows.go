package views

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

// releaseConsole closes the console that Windows opened for a double click.
// samdesk.exe is a console program, so that a shell waits for its commands and
// gets their output and exit codes. A shell's own console is left alone.
func releaseConsole() {
	kernel := windows.NewLazySystemDLL("kernel32.dll")
	var processes [2]uint32
	sharing, _, _ := kernel.NewProc("GetConsoleProcessList").Call(uintptr(unsafe.Pointer(&processes[0])), uintptr(len(processes)))
	if sharing == 1 {
		_, _, _ = kernel.NewProc("FreeConsole").Call()
	}
}
