package terminal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// MaxApplications is the most applications that [Inspect] tries to select.
const MaxApplications = 64

// schemeAIDs find a card that has no directory. A card answers to the start of
// an AID too (Book 1 12.3.1).
var schemeAIDs = [][]byte{
	{0xA0, 0, 0, 0, 0x03, 0x10, 0x10}, // Visa
	{0xA0, 0, 0, 0, 0x03, 0x20, 0x10}, // Visa Electron
	{0xA0, 0, 0, 0, 0x04, 0x10, 0x10}, // Mastercard
	{0xA0, 0, 0, 0, 0x04, 0x30, 0x60}, // Maestro
	{0xA0, 0, 0, 0, 0x25, 0x01},       // American Express
	{0xA0, 0, 0, 0, 0x65, 0x10, 0x10}, // JCB
	{0xA0, 0, 0, 1, 0x52, 0x30, 0x10}, // Discover
	{0xA0, 0, 0, 3, 0x33, 0x01, 0x01}, // UnionPay
	{0xA0, 0, 0, 5, 0x24, 0x10, 0x10}, // RuPay
}

// Inspection says how far [Inspect] goes.
type Inspection struct {
	// AIDs are tried besides those of the card's directories and the schemes.
	AIDs [][]byte
	// Transaction sends GET PROCESSING OPTIONS, which shows the AIP and the AFL
	// and raises the card's transaction counter.
	Transaction bool

	Now    time.Time
	Random io.Reader
}

// part is one answer, kept until all card numbers are known and can be masked.
type part struct {
	name string
	data []byte
}

// Inspect returns a node for each directory and personalised application that
// it finds. It presents no PIN and starts no authentication.
func Inspect(card apdu.Card, in Inspection) ([]emv.Node, error) {
	queue := slices.Concat([][]byte{[]byte(emv.PSE), []byte(emv.PPSE)}, in.AIDs, schemeAIDs)
	var names [][]byte
	var found [][]part
	var pans []string
	var garbled error
	tried := map[string]bool{}
	for i := 0; i < len(queue) && len(tried) < MaxApplications; i++ {
		if tried[string(queue[i])] {
			continue
		}
		tried[string(queue[i])] = true
		name, parts, err := in.application(card, queue[i], names)
		if errors.Is(err, errNoFCI) {
			garbled = err
		} else if err != nil {
			return nil, err
		}
		if parts != nil {
			names, found = append(names, name), append(found, parts)
		}
		for _, part := range parts {
			list, _ := tlv.Parse(part.data) // What is not BER-TLV is shown as such.
			pans = append(pans, emv.CardNumbers(list)...)
			if emv.IsDirectory(name) {
				queue = slices.Insert(queue, max(i+1, 2), listedAIDs(list)...)
			}
		}
	}
	if len(found) == 0 && garbled != nil {
		return nil, garbled
	}
	nodes := make([]emv.Node, len(found))
	for i, parts := range found {
		nodes[i] = emv.ApplicationNode(names[i])
		for _, part := range parts {
			nodes[i].Children = append(nodes[i].Children, emv.Node{Name: part.name, Children: emv.Decode(part.data, pans...)})
		}
	}
	return nodes, nil
}

// errNoFCI hides no other application, but keeps a garbled card from passing for a blank one.
var errNoFCI = fmt.Errorf("%w: it accepts SELECT and gives no FCI", apdu.ErrMalformed)

// application reads one application, unless it is absent, blank or among seen.
func (in Inspection) application(card apdu.Card, aid []byte, seen [][]byte) ([]byte, []part, error) {
	answer, err := apdu.Exchange(card, apdu.Select(aid))
	if err != nil {
		return nil, nil, err
	}
	const wrongLength = 0x6C
	fci, _ := tlv.Parse(answer.Data) // An FCI that is not BER-TLV is no EMV application's.
	if _, ok := fci.Find(emv.TagFCI); !ok && (answer.Status == apdu.OK || answer.Status.SW1() == wrongLength) {
		return nil, nil, errNoFCI
	}
	if name, ok := fci.Find(emv.TagDFName); ok {
		aid = name.Value
	}
	if _, ok := fci.Find(emv.TagProprietary); !ok || slices.ContainsFunc(seen, func(s []byte) bool { return bytes.Equal(s, aid) }) {
		return nil, nil, nil
	}
	parts := []part{{emv.GroupingName(emv.DGISelect), answer.Data}}
	if answer.Status != apdu.OK {
		parts[0].name += ", which warns with " + answer.Status.Hex()
	}
	if in.Transaction && !emv.IsDirectory(aid) {
		options, err := in.options(card, fci)
		if err != nil {
			return nil, nil, err
		}
		parts = append(parts, options)
	}
	records, err := scanRecords(card)
	if err != nil {
		return nil, nil, err
	}
	counters, err := readCounters(card)
	return aid, slices.Concat(parts, records, counters), err
}

func (in Inspection) options(card apdu.Card, fci tlv.List) (part, error) {
	terminal, err := terminalValues(in.Now, in.Random)
	if err != nil {
		return part{}, err
	}
	options := part{name: emv.GroupingName(emv.DGIProcessing)}
	list, err := getProcessingOptions(card, fci, terminal)
	if _, refused := apdu.StatusOf(err); refused || errors.Is(err, apdu.ErrMalformed) {
		return part{name: fmt.Sprintf("%s: %v", options.name, err)}, nil
	}
	for _, object := range list {
		options.data = tlv.Append(options.data, object.Tag, object.Value)
	}
	return options, err
}

// scanRecords tries every file. Cards leave gaps in their record numbers, so a
// file that exists is tried up to the limit.
func scanRecords(card apdu.Card) ([]part, error) {
	var parts []part
	for sfi := byte(1); sfi <= emv.MaxSFI; sfi++ {
		for number := byte(1); number <= maxFileRecords; number++ {
			location := emv.Location{SFI: sfi, Record: number}
			record, err := readRecord(card, location)
			status, refused := apdu.StatusOf(err)
			if refused && (status != apdu.RecordNotFound || location.Proprietary()) {
				break
			}
			if err == nil {
				parts = append(parts, part{emv.GroupingName(location.DGI()), record})
			} else if !refused {
				return nil, err
			}
		}
	}
	return parts, nil
}

func readCounters(card apdu.Card) ([]part, error) {
	var data []byte
	for _, tag := range []tlv.Tag{emv.TagATC, emv.TagLastOnlineATC, emv.TagPINTries, emv.TagLogFormat} {
		answer, err := getData(card, tag)
		if _, refused := apdu.StatusOf(err); err != nil && !refused {
			return nil, err
		}
		data = append(data, answer...)
	}
	if data == nil {
		return nil, nil
	}
	return []part{{"Answers to GET DATA", data}}, nil
}
