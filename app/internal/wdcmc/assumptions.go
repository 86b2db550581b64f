package wdcmc

import "samdesk/app"

// What the host must assume. domain/wdcmc has the computations in assumed.go,
// and the card's layouts in card.go.
var (
	assumeWriteKey = app.Assumption{
		ID:   "wdcmc.write-key",
		Text: "the new key 00 is protected as in the related FMCOS; a SAM that expects another MAC answers 9302 and keeps its transport key, but one that only decrypts differently is lost, so use a spare one first",
	}
	assumeFiles = app.Assumption{
		ID:   "wdcmc.files",
		Text: "the SAM's files lie in its MF, take their SFI from their identifier, and are read and updated as in ISO 7816-4; if not, the job stops before the key is changed",
	}
	assumeSharedKey = app.Assumption{
		ID:   "wdcmc.shared-key",
		Text: "two SAMs authenticate each other with the same key 00; if not, the Master SAM loses one of its three tries",
	}
	assumePINs = app.Assumption{
		ID:   "wdcmc.pin-block",
		Text: "a new PIN is sent in 3DES-CBC with a 3DES MAC under key 00; a SAM that expects otherwise answers 6982 and changes nothing",
	}
	assumeCard = app.Assumption{
		ID:   "wdcmc.ncmc-layout",
		Text: "an NCMC card has the commands and layouts of the CEPAS purse, and an auto top-up is a debit with a positive amount; if not, the card or the SAM refuses, or a payment is left in doubt",
	}
	assumeScript = app.Assumption{
		ID:   "wdcmc.ncmc-script",
		Text: "the profile's script suits the card; the sample's commands are those of the virtual card only",
	}
)
