package cps

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/keys"
	"samdesk/domain/tlv"
)

// The actions of a processing step, and the tags of their data (Table 3-11).
const (
	actDirect   = 0x0B
	actIndirect = 0x0F
	tagCommands = 0xEE
	tagDGIs     = 0xEF
)

const (
	lccaSize   = 7
	ridSize    = 5
	randomSize = 16
)

// Encoder writes the records of a batch file (Table 3-8). It is safe for
// concurrent use.
type Encoder struct {
	file   File
	cipher keys.Algorithm
	ids    []TransportID
	keys   map[TransportID]keys.Key
	// block suits the card's cipher and every transport key's.
	block int
}

// NewEncoder returns an encoder for cards whose keys have the given cipher.
// find returns a transport key by its name.
func NewEncoder(file File, cipher keys.Algorithm, find func(name string) (TransportID, keys.Key, error)) (*Encoder, error) {
	if err := file.Check(); err != nil {
		return nil, err
	}
	if len(file.TransportKeys) == 0 {
		return nil, errors.New("a batch file needs a transport key, and the profile names none")
	}
	file.MACSize, file.Layout = cmp.Or(file.MACSize, 8), cmp.Or(file.Layout, Layout22)
	e := &Encoder{file: file, cipher: cipher, keys: map[TransportID]keys.Key{}, block: cipher.BlockSize()}
	names := map[TransportID]string{}
	for _, transport := range file.TransportKeys {
		id, key, err := find(transport.Name)
		if err != nil {
			return nil, err
		}
		if key.Size() != 16 && key.Size() != 32 {
			return nil, fmt.Errorf("the transport key %q has %d bytes; EMV CPS takes 16 or 32", transport.Name, key.Size())
		}
		if other, taken := names[id]; taken && other != transport.Name {
			return nil, fmt.Errorf("the transport keys %q and %q have the same identifier", other, transport.Name)
		}
		e.ids, e.keys[id], names[id] = append(e.ids, id), key, transport.Name
		e.block = max(e.block, key.Algorithm().BlockSize())
	}
	if algorithm := e.keys[e.ids[0]].Algorithm(); !validMACSize(algorithm, file.MACSize) {
		return nil, fmt.Errorf("under a %s transport key the MAC cannot have %d bytes", algorithm, file.MACSize)
	}
	return e, nil
}

// Append appends a record to dst, with its secrets under the transport keys and
// a MAC under a fresh key for each application.
func (e *Encoder) Append(dst []byte, record Record, random io.Reader) ([]byte, error) {
	if err := record.Check(e.cipher); err != nil {
		return nil, err
	}
	b := &builder{data: append(append(dst, e.file.MIC...), "0000000"...)}
	start := len(b.data)
	b.add([]byte(e.file.Layout)...)
	b.part("L-DATA", 2, func() {
		b.part("L-HDR", 2, func() {
			b.value("L-CRN", 1, record.Reference)
			b.add('0', '0', 0) // No collation and no profile identifiers.
			b.number("COUNT-AID", 1, len(record.Tasks))
			for _, task := range record.Tasks {
				b.value("L-AID", 1, task.AID)
			}
		})
		for _, task := range record.Tasks {
			if err := e.application(b, task, random); err != nil && b.err == nil {
				b.err = fmt.Errorf("application %X: %w", task.AID, err)
			}
		}
	})
	copy(b.data[start-lccaSize:], fmt.Sprintf("%07d", len(b.data)-start))
	return b.data, b.err
}

// application is section 3 of Table 3-8.
func (e *Encoder) application(b *builder, task Task, random io.Reader) error {
	t := e.transport(task)
	z := &zone{find: func(id TransportID) (keys.Key, error) { return e.keys[id], nil }}
	var steps builder
	var icc []byte
	for _, step := range task.Steps {
		object, err := e.step(&steps, step, t, z, random)
		if err != nil {
			return err
		}
		icc = append(icc, object...)
	}
	macKey, sealedKey, err := e.macKey(t, z, random)
	if err != nil {
		return err
	}
	start, trailer := len(b.data), len(sealedKey)+e.file.MACSize
	b.part("L-APPL", 2, func() {
		b.part("L-PDD1", 1, func() {
			b.value("L-AID", 1, task.AID)
			b.part("L-TK", 1, func() { t.write(b) })
		})
		b.part("L-PDD2", 2, func() {
			b.value("L-IDOWNER", 1, task.AID[:min(ridSize, len(task.AID))])
			b.value("L-PS", 2, steps.data)
		})
		b.value("L-LOGDATA", 2, task.LogData)
		b.value("L-ICCDATA", 2, icc)
		b.add(byte(trailer))
		b.add(sealedKey...)
		b.add(make([]byte, e.file.MACSize)...)
	})
	mac, err := fileMAC(macKey, b.data[start:len(b.data)-trailer])
	copy(b.data[len(b.data)-e.file.MACSize:], mac)
	return errors.Join(err, steps.err)
}

func (e *Encoder) macKey(t transport, z *zone, random io.Reader) (keys.Secret, []byte, error) {
	entry, _ := t.forMACKey()
	key, err := keys.Generate(random, e.keys[entry.id].Algorithm(), e.keys[entry.id].Size())
	if err != nil {
		return key, nil, err
	}
	sealed, err := z.crypt(entry, key.Bytes(), nil)
	return key, sealed, err
}

// transport chooses format 00 wherever that says the same as format 01 would.
func (e *Encoder) transport(task Task) transport {
	settings := e.file.TransportKeys
	if first := settings[0]; len(settings) == 1 && first.Mode == "" && !first.Blind && len(first.DGIs) == 0 &&
		e.keys[e.ids[0]].Algorithm() == e.cipher {
		return transport{formatSingle, []transportEntry{{id: e.ids[0]}}}
	}
	entries := make([]transportEntry, len(settings))
	for i, key := range settings {
		mode := cmp.Or(modeCodes[key.Mode], usualMode(e.keys[e.ids[i]].Algorithm()))
		if entries[i] = (transportEntry{id: e.ids[i], kind: typeGeneral, mode: mode}); key.Blind {
			entries[i].kind = typeBlind
		}
	}
	entries[0].kind |= typeMACKey
	for _, step := range task.Steps {
		for _, dgi := range step.DGIs {
			i := max(0, slices.IndexFunc(settings, func(key TransportKey) bool { return slices.Contains(key.DGIs, dgi.ID) }))
			if dgi.Encryption != Clear && !slices.Contains(entries[i].dgis, dgi.ID) {
				entries[i].dgis = append(entries[i].dgis, dgi.ID)
			}
		}
	}
	return transport{formatListed, entries}
}

var modeCodes = map[Mode]byte{ECB: codeECB, CBC: codeCBC}

// step writes a processing step to steps and returns its object of the ICC data.
func (e *Encoder) step(steps *builder, step Step, t transport, z *zone, random io.Reader) ([]byte, error) {
	if step.direct() {
		steps.part("L-S", 1, func() {
			steps.add(actDirect, asByte(!step.Optional), tagCommands, 0, 0)
			steps.part("L-POINTER", 2, func() { step.Expected.write(steps) })
		})
		return tlv.Encode(tagCommands, appendCommands(nil, step.Commands)), nil
	}
	p, err := e.instructions(step, random)
	if err != nil {
		return nil, err
	}
	steps.part("L-S", 1, func() {
		steps.add(actIndirect, asByte(!step.Optional), tagDGIs)
		steps.part("L-PDI", 2, func() { p.write(steps) })
		steps.add(0, 0)
	})
	var dgis []byte
	for _, dgi := range step.DGIs {
		if entry, secret := t.forDGI(dgi.ID, p); secret {
			if dgi, err = dgi.Pad(e.block, random); err == nil {
				dgi.Data, err = z.crypt(entry, dgi.Data, p.random)
			}
			if err != nil {
				return nil, err
			}
		}
		dgis = appendDGI(dgis, dgi.ID, dgi.Data)
	}
	return tlv.Encode(tagDGIs, dgis), nil
}

func (e *Encoder) instructions(step Step, random io.Reader) (pdi, error) {
	p := pdi{Instructions: step.Instructions, cipher: e.cipher}
	if len(p.Levels) == 0 {
		return p, errors.New("it has no security level")
	}
	for _, dgi := range step.DGIs {
		if dgi.Encryption != Clear && !slices.Contains(p.encrypted, dgi.ID) {
			p.encrypted = append(p.encrypted, dgi.ID)
		}
	}
	if slices.ContainsFunc(e.file.TransportKeys, func(key TransportKey) bool { return key.Blind }) {
		p.random = make([]byte, randomSize)
		if _, err := io.ReadFull(random, p.random); err != nil {
			return p, fmt.Errorf("draw RANDOM: %w", err)
		}
	}
	return p, nil
}
