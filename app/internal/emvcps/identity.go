package emvcps

import (
	"bytes"
	"crypto/sha256"
	"fmt"

	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

const noPSN = "00"

func identityOf(pan, psn string) issue.Identity {
	label := list.MaskPAN(pan)
	if psn != noPSN {
		label += "/" + psn
	}
	return issue.Identity{ID: pan + "/" + psn, Label: label}
}

// identityByDigest is for a card whose number is not to be seen.
func identityByDigest(data []byte) issue.Identity {
	sum := sha256.Sum256(data)
	return issue.Identity{ID: fmt.Sprintf("%x", sum[:16]), Label: fmt.Sprintf("card %X", sum[:4])}
}

// identifyRecord finds the card number among a record's clear groupings.
// Precomputed commands hide it: a record of those is known by the digest of what
// it writes, which is the same however often it is prepared, or else by its bytes.
func identifyRecord(record cps.Record, raw []byte) issue.Identity {
	var digests []byte
	for _, task := range record.Tasks {
		if pan, psn := cardNumber(task); pan != "" {
			return identityOf(pan, psn)
		}
		for _, step := range task.Steps {
			if len(step.Expected.Records) > 0 {
				digests = append(digests, step.Expected.Digest...)
			}
		}
	}
	if digests == nil {
		digests = raw
	}
	identity := identityByDigest(digests)
	if len(record.Reference) > 0 {
		identity.Label = "CRN " + cps.ShowReference(record.Reference)
	}
	return identity
}

func cardNumber(task cps.Task) (pan, psn string) {
	var objects tlv.List
	for _, step := range task.Steps {
		for _, dgi := range step.DGIs {
			if _, _, record := dgi.ID.Record(); record && dgi.Encryption == cps.Clear {
				parsed, _ := tlv.Parse(dgi.Data) // A record that is not BER-TLV names no card.
				objects = append(objects, parsed...)
			}
		}
	}
	number, _ := objects.Find(emv.TagPAN)
	if sequence, ok := objects.Find(emv.TagPSN); ok {
		return emv.Digits(number.Value), emv.Digits(sequence.Value)
	}
	return emv.Digits(number.Value), noPSN
}

// chipOf names a chip by its KEYDATA. It is empty if that is unknown, or blank, as on
// development cards that all give zeros.
func chipOf(keyData []byte) string {
	if len(bytes.Trim(keyData, "\x00\xFF")) == 0 {
		return ""
	}
	return fmt.Sprintf("%X", keyData)
}
