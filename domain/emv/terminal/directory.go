package terminal

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// maxFileRecords is the most records that are read from a file without an AFL.
const maxFileRecords = 32

// ProveDirectory selects the PSE or the PPSE, and then each application that
// it lists (Book 1 12.3.2).
func ProveDirectory(card apdu.Card, name []byte) ([]Finding, error) {
	fci, err := selectApplication(card, name)
	if err != nil {
		return nil, fmt.Errorf("SELECT %s: %w", name, err)
	}
	aids := listedAIDs(fci)
	if sfi, ok := fci.Find(emv.TagSFI); ok && len(sfi.Value) == 1 {
		records, err := readFile(card, sfi.Value[0])
		if err != nil {
			return nil, err
		}
		for _, record := range records {
			list, _ := tlv.Parse(record) // A record that is not BER-TLV lists nothing.
			aids = append(aids, listedAIDs(list)...)
		}
	}
	if len(aids) == 0 {
		return nil, fmt.Errorf("%s lists no application", name)
	}
	for _, aid := range aids {
		fci, err := selectApplication(card, aid)
		if _, personalised := fci.Find(emv.TagProprietary); err == nil && !personalised {
			err = errors.New("it is not personalised")
		}
		if err != nil {
			return nil, fmt.Errorf("%s lists %X: %w", name, aid, err)
		}
	}
	return []Finding{{string(name), fmt.Sprintf("leads to %X", aids)}}, nil
}

func listedAIDs(list tlv.List) [][]byte {
	var aids [][]byte
	for _, object := range list {
		if object.Tag == emv.TagAID && emv.Lookup(emv.TagAID).Check(object.Value) == nil {
			aids = append(aids, object.Value)
		}
		aids = append(aids, listedAIDs(object.Children)...)
	}
	return aids
}

// readFile reads records from the first until the card refuses one.
func readFile(card apdu.Card, sfi byte) ([][]byte, error) {
	var records [][]byte
	for number := range byte(maxFileRecords) {
		record, err := readRecord(card, emv.Location{SFI: sfi, Record: number + 1})
		if _, refused := apdu.StatusOf(err); refused {
			break
		}
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}
