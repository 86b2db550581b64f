package emv

import "fmt"

// The data groupings of CPS Annex A that code refers to.
const (
	DGIFiles          uint16 = 0x0062
	DGICardKeys       uint16 = 0x8000
	DGIPIN            uint16 = 0x8010
	DGICardExponent   uint16 = 0x8101
	DGIPINExponent    uint16 = 0x8102
	DGICardModulus    uint16 = 0x8103
	DGIPINModulus     uint16 = 0x8104
	DGIECCKey         uint16 = 0x8105
	DGIECCEncipherKey uint16 = 0x8106
	DGICardCRT        uint16 = 0x8201 // the first of five
	DGIPINCRT         uint16 = 0x8301 // the first of five
	DGICheckValues    uint16 = 0x9000
	DGIPINTries       uint16 = 0x9010
	DGISelect         uint16 = 0x9102
	DGIProcessing     uint16 = 0x9104
)

// Grouping is a common data grouping.
type Grouping struct {
	ID   uint16
	Name string
}

// Groupings lists the data groupings of CPS Annex A that have one identifier.
func Groupings() []Grouping {
	return []Grouping{
		{DGIFiles, "File structure"},
		{0x00CF, "Secure channel key diversification data"},
		{0x3000, "Common internal data"},
		{0x3001, "Internal data"},
		{0x7F01, "Secure channel key data"},
		{0x7FFF, "End of personalisation"},
		{DGICardKeys, "Card keys"},
		{DGIPIN, "Offline PIN"},
		{DGICardExponent, "Card RSA private exponent"},
		{DGIPINExponent, "PIN RSA private exponent"},
		{DGICardModulus, "Card RSA modulus"},
		{DGIPINModulus, "PIN RSA modulus"},
		{DGIECCKey, "Card ECC secret key"},
		{DGIECCEncipherKey, "Encipherment ECC secret key"},
		{0x8201, "Card RSA key, CRT coefficient"},
		{0x8202, "Card RSA key, first CRT exponent"},
		{0x8203, "Card RSA key, second CRT exponent"},
		{0x8204, "Card RSA key, first prime"},
		{0x8205, "Card RSA key, second prime"},
		{0x8301, "PIN RSA key, CRT coefficient"},
		{0x8302, "PIN RSA key, first CRT exponent"},
		{0x8303, "PIN RSA key, second CRT exponent"},
		{0x8304, "PIN RSA key, first prime"},
		{0x8305, "PIN RSA key, second prime"},
		{0x8F01, "Secure channel keys"},
		{DGICheckValues, "Key check values"},
		{DGIPINTries, "PIN try counter and limit"},
		{DGISelect, "Answer to SELECT"},
		{DGIProcessing, "Answer to GET PROCESSING OPTIONS"},
		{0x9F66, "Card production life cycle"},
	}
}

// GroupingName names a data grouping, or returns "" for one that Annex A
// leaves to the application.
func GroupingName(id uint16) string {
	for _, grouping := range Groupings() {
		if grouping.ID == id {
			return grouping.Name
		}
	}
	if location, ok := RecordOf(id); ok {
		return fmt.Sprintf("Record %d of file %d", location.Record, location.SFI)
	}
	switch {
	case id&0xFFF0 == DGIPIN:
		return "Duplicate offline PIN"
	case id&0xFFF0 == DGIPINTries:
		return "Duplicate PIN try counter and limit"
	case id>>8 == DGIProcessing>>8:
		return "Duplicate answer to GET PROCESSING OPTIONS"
	}
	return ""
}

// RecordOf returns the record that a data grouping fills (CPS 3.2, rule 4).
func RecordOf(id uint16) (Location, bool) {
	location := Location{SFI: byte(id >> 8), Record: byte(id)}
	return location, location.SFI >= 1 && location.SFI <= MaxSFI && location.Record != 0
}
