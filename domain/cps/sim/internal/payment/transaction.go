package payment

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/tlv"
)

// The types of cryptogram, as P1 asks for them and the CID reports them.
const (
	typeAAC  = 0x00
	typeTC   = 0x40
	typeARQC = 0x80
)

// signedByCryptogram are the terminal's values under a cryptogram (Book 2 8.1.1).
var signedByCryptogram = []tlv.Tag{0x9F02, 0x9F03, 0x9F1A, 0x95, 0x5F2A, 0x9A, 0x9C, 0x9F37}

// getProcessingOptions starts a transaction and counts it (Book 3 6.5.8).
func (a *Application) getProcessingOptions(c apdu.Command) apdu.Response {
	aip, hasAIP := find(tagAIP, a.dgis[dgiProcessing])
	afl, _ := find(tagAFL, a.dgis[dgiProcessing])
	pdol, _ := find(tagPDOL, a.dgis[dgiSelect])
	data, rest, err := tlv.Read(c.Data)
	_, fits := split(pdol, data.Value)
	count := binary.BigEndian.Uint16(a.atc())
	switch {
	case c.P1 != 0 || c.P2 != 0:
		return refuse(apdu.WrongParameters)
	case a.phase != selected || !hasAIP || count == math.MaxUint16:
		return refuse(apdu.WrongState)
	case err != nil || data.Tag != tagCommand || len(rest) > 0 || !fits:
		return refuse(apdu.WrongLength)
	}
	a.setATC(count + 1)
	a.phase = initiated
	return answer(tlv.Encode(tagResponse2, tlv.Encode(tagAIP, aip), tlv.Encode(tagAFL, afl)))
}

func (a *Application) atc() []byte {
	if atc, _ := find(tagATC, a.dgis[dgiCommon]); len(atc) == 2 {
		return atc
	}
	return []byte{0, 0}
}

func (a *Application) setATC(count uint16) {
	common := tlv.Encode(tagATC, binary.BigEndian.AppendUint16(nil, count))
	list, _ := tlv.Parse(a.dgis[dgiCommon]) // What is not BER-TLV holds no element.
	for _, object := range list {
		if object.Tag != tagATC {
			common = tlv.Append(common, object.Tag, object.Value)
		}
	}
	a.dgis[dgiCommon] = common
}

// generateAC gives the cryptogram that the terminal asks for, but an AAC after
// failed issuer authentication (Book 3 6.5.5).
func (a *Application) generateAC(c apdu.Command) apdu.Response {
	kind := c.P1
	key, hasKey := a.sessionKey()
	switch {
	case c.P2 != 0 || kind != typeAAC && kind != typeTC && (kind != typeARQC || a.phase == online):
		return refuse(apdu.WrongParameters)
	case !hasKey || a.phase != initiated && a.phase != online:
		return refuse(apdu.WrongState)
	}
	fields, ok := a.transactionData(c.Data)
	if !ok {
		return refuse(apdu.WrongLength)
	}
	if proof := fields[tagIssuerAuth]; a.phase == online && len(bytes.Trim(proof, "\x00")) > 0 {
		a.authenticateIssuer(key, proof)
	}
	if a.declined {
		kind = typeAAC
	}
	var data []byte
	for _, tag := range signedByCryptogram {
		data = append(data, fields[tag]...)
	}
	aip, _ := find(tagAIP, a.dgis[dgiProcessing])
	iad := a.issuerData(key, kind)
	cryptogram := mac(key, slices.Concat(data, aip, a.atc(), iad))
	a.phase = finished
	if kind == typeARQC {
		a.phase, a.first, a.arqc = online, bytes.Clone(c.Data), cryptogram
	}
	return answer(tlv.Encode(tagResponse2, tlv.Encode(tagCID, []byte{kind}), tlv.Encode(tagATC, a.atc()),
		tlv.Encode(tagCryptogram, cryptogram), tlv.Encode(tagIAD, iad)))
}

// transactionData reads a GENERATE AC's data. The second command's values
// replace the first's.
func (a *Application) transactionData(data []byte) (map[tlv.Tag][]byte, bool) {
	dol, _ := a.inRecords(tagCDOL1)
	if a.phase == online {
		second, _ := a.inRecords(tagCDOL2)
		dol, data = slices.Concat(dol, second), slices.Concat(a.first, data)
	}
	return split(dol, data)
}

// issuerData is the personalised Issuer Application Data, or else that of the
// Common Core Definitions with the cipher and the cryptogram's type filled in.
func (a *Application) issuerData(key keys.Secret, kind byte) []byte {
	const size, halfLength, versionDES, versionAES = 32, 0x0F, 0xA5, 0xA6
	if iad, ok := find(tagIAD, a.dgis[dgiInternal], a.dgis[dgiCommon]); ok {
		return iad
	}
	iad := make([]byte, size)
	iad[0], iad[1], iad[3], iad[size/2] = halfLength, versionDES, typeARQC|kind>>2, halfLength
	if key.Algorithm() == keys.AES {
		iad[1] = versionAES
	}
	if a.phase == online {
		iad[3] = kind | typeARQC>>2
	}
	return iad
}

// externalAuthenticate takes the issuer's answer to an ARQC (Book 3 6.5.4).
func (a *Application) externalAuthenticate(c apdu.Command) apdu.Response {
	key, hasKey := a.sessionKey()
	if !hasKey || a.phase != online || a.arqc == nil {
		return refuse(apdu.WrongState)
	}
	if a.authenticateIssuer(key, c.Data); a.declined {
		return refuse(apdu.AuthFailed)
	}
	return answer(nil)
}

// authenticateIssuer checks one ARPC for each ARQC: ten bytes by method 1, and
// eight by method 2 (Book 2 8.2).
func (a *Application) authenticateIssuer(key keys.Secret, proof []byte) {
	arqc := a.arqc
	if arqc == nil {
		return
	}
	a.arqc, a.declined = nil, true
	switch len(proof) {
	case 10:
		block := make([]byte, key.Algorithm().BlockSize())
		copy(block, arqc)
		block[0], block[1] = block[0]^proof[8], block[1]^proof[9]
		key.Block().Encrypt(block, block)
		a.declined = !bytes.Equal(block[:8], proof[:8])
	case 8:
		a.declined = !bytes.HasPrefix(mac(key, slices.Concat(arqc, proof[4:])), proof[:4])
	}
}

// sessionKey is the common session key for the current ATC (Book 2 A1.3.1).
func (a *Application) sessionKey() (keys.Secret, bool) {
	master := firstKey(a.dgis[dgiKeys], a.dgis[dgiCheckValues])
	if master.IsZero() {
		return master, false
	}
	marks := []byte{0xF0, 0x0F}
	if master.Size() == master.Algorithm().BlockSize() {
		marks = []byte{0x00}
	}
	var value []byte
	for _, mark := range marks {
		block := make([]byte, master.Algorithm().BlockSize())
		block[copy(block, a.atc())] = mark
		master.Block().Encrypt(block, block)
		value = append(value, block...)
	}
	return keys.Must(master.Algorithm(), value[:master.Size()]), true
}

// mac is the 8-byte MAC of Book 2 A1.2. Neither mode fails with a key in memory.
func mac(key keys.Secret, data []byte) []byte {
	if key.Algorithm() == keys.AES {
		full, _ := keys.CMAC(key, data)
		return full[:8]
	}
	retail, _ := keys.RetailMAC(key, nil, keys.Pad80(data, 8))
	return retail
}
