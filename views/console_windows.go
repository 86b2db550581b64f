package views

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

// releaseConsole closes the console that Windows opened for a double click.
// samdesk.exe is a console program, so that a shell waits for its commands and
// gets their output and exit codes. A shell's own console is left alone.
func releaseConsole() {
	if ownsConsole() {
		_, _, _ = kernel.NewProc("FreeConsole").Call()
	}
}

// alert shows a message that would vanish with the console of a double click.
func alert(message string) {
	if ownsConsole() {
		_, _ = windows.MessageBox(0, windows.StringToUTF16Ptr(message), windows.StringToUTF16Ptr("Samdesk"), windows.MB_ICONERROR)
	}
}

var kernel = windows.NewLazySystemDLL("kernel32.dll")

func ownsConsole() bool {
	var processes [2]uint32
	sharing, _, _ := kernel.NewProc("GetConsoleProcessList").Call(uintptr(unsafe.Pointer(&processes[0])), uintptr(len(processes)))
	return sharing == 1
}
