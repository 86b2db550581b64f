package emvcps

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"

	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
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

// identifyRecord knows a record that hides its card number, as another system's
// precomputed commands do, by its bytes.
func identifyRecord(record cps.Record, raw []byte) issue.Identity {
	for _, task := range record.Tasks {
		for _, step := range task.Steps {
			if pan, psn := step.CardNumber(); len(pan) > 0 {
				return identityOf(emv.Digits(pan), cmp.Or(emv.Digits(psn), noPSN))
			}
		}
	}
	identity := identityByDigest(raw)
	if len(record.Reference) > 0 {
		identity.Label = "CRN " + cps.ShowReference(record.Reference)
	}
	return identity
}

// chipOf names a chip by its KEYDATA. It is empty if that is unknown, or has no
// serial number, as on development cards that all give zeros.
func chipOf(keyData []byte) string {
	if len(bytes.Trim(keyData[min(len(keyData), kmcIDSize):], "\x00\xFF")) == 0 {
		return ""
	}
	return fmt.Sprintf("%X", keyData)
}
