package wire

import "samdesk/domain/apdu"

func hidden(name string) apdu.Meaning { return apdu.Meaning{Name: name} }

func public(name string) apdu.Meaning {
	return apdu.Meaning{Name: name, PublicCommand: true, PublicAnswer: true}
}

// commands are those of either class; proprietary ones replace them under 80.
var (
	commands = map[byte]apdu.Meaning{
		0xE0: public("CREATE FILE"), 0xA4: public("SELECT FILE"), 0x44: public("ACTIVATE"), 0x04: public("DEACTIVATE"),
		0xE6: public("TERMINATE DF"), 0xE8: public("TERMINATE EF"), 0xE4: public("DELETE FILE"), 0x84: public("GET CHALLENGE"),
		0xB0: hidden("READ BINARY"), 0xD6: hidden("UPDATE BINARY"), 0xD0: hidden("WRITE BINARY"), 0xB2: hidden("READ RECORD"),
		0xDC: hidden("UPDATE RECORD"), 0xD2: hidden("WRITE RECORD"), 0xE2: hidden("APPEND RECORD"), 0xC0: hidden("GET RESPONSE"),
		0x82: hidden("AUTHENTICATE"), 0x20: hidden("VERIFY"), 0x24: hidden("CHANGE CODE"),
	}
	proprietary = map[byte]apdu.Meaning{
		0x14: public("GET CARD INFO"), 0x30: public("CLEAR CARD"), 0x72: public("DIVERSIFY"),
		0xDA: hidden("SET KEY"), 0xCA: hidden("GET KEY"), 0x88: hidden("GENERATE KEY"), 0x74: hidden("ENCRYPT"), 0x76: hidden("DECRYPT"),
		0x78: hidden("PREPARE AUTHENTICATION"), 0x7A: hidden("VERIFY AUTHENTICATION"), 0x7C: hidden("VERIFY INQUIRY"),
		0x7E: hidden("PREPARE TRANSACTION"), 0x70: hidden("VERIFY DEBIT CERTIFICATE"),
		0xE4: hidden("INQUIRE ACCOUNT"), 0xE2: hidden("CREDIT"), 0xE6: hidden("DEBIT"), 0xE8: hidden("REVOKE DEBIT"),
	}
)

// Name returns an instruction's name, in whichever class it has one.
func Name(ins byte) (string, bool) {
	meaning, known := commands[ins]
	if !known {
		meaning, known = proprietary[ins]
	}
	return meaning.Name, known
}

// Describe names a command, and says what of it a trace may show.
func Describe(c apdu.Command) apdu.Meaning {
	const classReader, classACOS, classSecure = 0xFF, 0x80, 0x0C
	if c.CLA == classReader {
		return hidden("CONTACTLESS EXCHANGE")
	}
	meaning, known := proprietary[c.INS]
	if !known || c.CLA&classACOS == 0 {
		meaning, known = commands[c.INS]
	}
	switch {
	case !known:
		return hidden(apdu.DescribeISO(c).Name)
	case c.CLA&classSecure != 0:
		return hidden(meaning.Name + " (secure)")
	}
	return meaning
}

var statusMeanings = map[apdu.Status]string{
	0x6281: "the purse's record is suspect",
	0x6282: "the offset lies beyond the file",
	0x6283: "the file is deactivated or terminated",
	0x6400: "the file is terminated",
	0x6882: "this command takes no secure messaging",
	0x6966: "this option is turned off on the card",
	0x6981: "the file is of the wrong type",
	0x6986: "no file is selected, or the card is blank",
	0x6987: "the secure message lacks a data object",
	0x69F0: "the purse's records are inconsistent",
	0x6A83: "the record or key is not there",
	0x6A87: "the key is not of a type that can do this",
	0x6A89: "the file exists already",
	0x6B00: "the card rejected the command's parameters",
	0x6B20: "the amount is too large",
	0x6F10: "the purse's transaction counter is used up",
}

func explain(status apdu.Status) error {
	if meaning, ok := statusMeanings[status]; ok {
		return status.Explain(meaning)
	}
	return status
}
