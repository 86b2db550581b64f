package readers

import (
	"errors"
	"runtime"

	"samdesk/domain/apdu"
)

// remedy is what to do about an error. A platform without words of its own
// takes the general ones.
type remedy struct {
	err                     error
	general, windows, macOS string
}

var remedies = []remedy{
	{
		err:     ErrNoLibrary,
		general: "Install PC/SC (on Debian and Ubuntu: sudo apt install pcscd libpcsclite1). Training works without it.",
		windows: "WinSCard.dll is part of Windows but did not load. Ask whoever looks after this computer to restore smart card support.",
		macOS:   "PCSC.framework is part of macOS but did not load. Update or reinstall macOS.",
	},
	{
		err:     ErrNoService,
		general: "Start it with: sudo systemctl enable --now pcscd.socket. If that finds no such unit, install the package pcscd.",
		windows: "Plug in a reader: Windows starts the service with the first one. If it stays off, start \"Smart Card\" in Services.",
		macOS:   "Plug in a reader: macOS starts the service with the first one. If it stays off, restart the computer.",
	},
	{
		err: ErrDenied,
		general: "Sign in at the computer itself, not remotely, or have polkit grant this user " +
			"org.debian.pcsc-lite.access_pcsc and org.debian.pcsc-lite.access_card. The reader is not at fault.",
		windows: "Ask whoever looks after this computer to allow smart cards for this account, or for this remote session.",
		macOS:   "Use a build of Samdesk that is not sandboxed, or that has the entitlement com.apple.security.smartcard.",
	},
	{err: ErrNoReader, general: "Plug the reader in, or choose another (`samdesk readers` lists their exact names)."},
	{err: ErrNoCard, general: "Put the card in the reader, or lay it on a contactless one."},
	{err: ErrMute, general: "Check that the chip faces the contacts and is clean, then insert it again. Some readers report an empty SAM slot this way."},
	{
		err:     ErrInUse,
		general: "Close the other program and try again. GnuPG's scdaemon and browsers with a smart card module often keep a card.",
		windows: "Wait a few seconds, since Windows inspects each new card, and try again. If it lasts, close other smart card programs.",
	},
	{err: apdu.ErrRemoved, general: "Put the same card back, and leave it there until the job has finished."},
	{err: apdu.ErrReset, general: "Close other smart card programs, leave the same card in the reader and start the job again."},
}

// Advice says what the operator should do about a reader's error on this
// platform. It is empty for any other error.
func Advice(err error) string { return adviceOn(runtime.GOOS, err) }

func adviceOn(platform string, err error) string {
	for _, r := range remedies {
		switch {
		case !errors.Is(err, r.err):
		case platform == "windows" && r.windows != "":
			return r.windows
		case platform == "darwin" && r.macOS != "":
			return r.macOS
		default:
			return r.general
		}
	}
	return ""
}
