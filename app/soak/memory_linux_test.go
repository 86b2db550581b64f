package soak

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"

	"samdesk/domain/tlv"
)

// This file reads the chips' saved memory, with none of the host's code, so
// that the verdicts do not rest on what they judge.

func memoryOf[T any](r *rig, c *chip) (memory T) {
	must(r.t, json.Unmarshal(r.state(c), &memory))
	return memory
}

// contents is what a card carries.
type contents struct {
	// row is the card or purse number, even on a half-written card, or empty.
	row string
	// purse is the card's name in the journal.
	purse   string
	balance int
}

func (r *rig) contents(c *chip) contents {
	return map[string]func(*rig, *chip) contents{
		"emv-cps": emvContents, "demoney": demoneyContents, "acos3": acos3Contents, "ncmc": ncmcContents,
	}[c.kind](r, c)
}

func emvContents(r *rig, c *chip) (found contents) {
	type instance struct{ DGIs map[uint16][]byte }
	for _, application := range memoryOf[struct{ Instances map[string]instance }](r, c).Instances {
		if record := application.DGIs[0x0101]; record != nil {
			template, err := tlv.Parse(record)
			must(r.t, err)
			found.row = fmt.Sprintf("%X", template[0].Children[0].Value)
		}
	}
	return found
}

func demoneyContents(r *rig, c *chip) contents {
	const purseID = 1
	purse := memoryOf[struct {
		Purse struct {
			Parameters map[byte][]byte
			Balance    int
		}
	}](r, c).Purse
	if len(purse.Parameters[purseID]) == 0 {
		return contents{}
	}
	id := fmt.Sprint(binary.BigEndian.Uint32(purse.Parameters[purseID]))
	return contents{id, id, purse.Balance}
}

// acos3Contents reads file FF05: two copies of type, balance and counter, and
// at offset 20 the account's number.
func acos3Contents(r *rig, c *chip) contents {
	account := memoryOf[struct{ System [][]byte }](r, c).System[5]
	number := binary.BigEndian.Uint32(account[20:])
	if number == 0 || number == 0xFFFFFFFF {
		return contents{}
	}
	current := account[:8]
	if bytes.Compare(account[12:14], account[4:6]) > 0 {
		current = account[8:16]
	}
	return contents{fmt.Sprint(number), fmt.Sprint(number), int(binary.BigEndian.Uint32(current) & 0xFFFFFF)}
}

func ncmcContents(r *rig, c *chip) contents {
	card := memoryOf[struct {
		Memory struct {
			CAN, CSN [8]byte
			Balance  int
		}
	}](r, c).Memory
	if card.CAN == [8]byte{} {
		return contents{}
	}
	can := fmt.Sprintf("%X", card.CAN)
	return contents{can, fmt.Sprintf("%s******%s/%X", can[:6], can[12:], card.CSN), card.Balance}
}

// keying is how far a SAM has its keys.
type keying struct {
	serial string
	blank  bool
	// flaw says why a SAM that is not blank is half-keyed, or is empty.
	flaw string
}

// keyBook holds each key's value as first seen in a finished SAM.
type keyBook map[string]string

func (b keyBook) agrees(name string, value []byte) bool {
	if b[name] == "" {
		b[name] = string(value)
	}
	return len(value) > 0 && b[name] == string(value)
}

func (o *office) keying(c *chip) keying {
	if c.kind == "acos6-sam" {
		return o.acosKeying(c)
	}
	return o.wdcmcKeying(c)
}

// acosKeying follows docs/acos-layout.md.
func (o *office) acosKeying(c *chip) keying {
	const keyFile, labelFile, labelSize, keySize, bankSize, topUp = 0x5D02, 0x5D04, 16, 16, 12, 2
	sam := memoryOf[struct {
		Serial []byte
		Files  []struct {
			ID      int
			Body    []byte
			Records [][]byte
		}
	}](o.rig, c)
	k := keying{serial: fmt.Sprintf("%X", sam.Serial), blank: len(sam.Files) == 0}
	var label []byte
	keys := map[int][]byte{}
	for _, file := range sam.Files {
		if file.ID == labelFile {
			label = file.Body
		}
		for _, record := range file.Records {
			if file.ID == keyFile && len(record) > keySize {
				keys[int(record[0]&0x1F)] = record[len(record)-keySize:]
			}
		}
	}
	if len(label) < labelSize || label[0] != 1 {
		if !k.blank {
			k.flaw = "it has files and no label"
		}
		return k
	}
	masters := []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}
	if label[1] == topUp {
		masters = []int{1, 2, 5, 6, 7, 8}
	}
	for bank, entry := range [][]byte{label[6:], label[11:]} {
		generation, complete := entry[0], entry[1] == 1
		for _, n := range masters {
			name := fmt.Sprintf("master key %d of generation %d", n, generation)
			if generation != 0 && (!complete || !o.keys.agrees(name, keys[7+n+bank*bankSize])) {
				k.flaw = "it lacks " + name
			}
		}
	}
	return k
}

// wdcmcKeying wants ten keys in USAGE, of which each set is wholly open or wholly locked.
func (o *office) wdcmcKeying(c *chip) keying {
	const labelFile, master, usage, allKeys, factoryKey = 0x15, 1, 3, 10, "WATCHDATATimeCOS"
	type key struct {
		Number, Attribute, Retries byte
		Value                      [24]byte
	}
	sam := memoryOf[struct {
		Memory struct {
			Type, LifeCycle int
			Directories     []struct {
				KeyFile struct{ Keys []struct{ Value []byte } }
				Files   []struct {
					SFI     byte
					Content []byte
					Keys    []key
				}
			}
		}
	}](o.rig, c).Memory
	var k keying
	var keys []key
	for _, file := range sam.Directories[0].Files {
		if keys = append(keys, file.Keys...); file.SFI == labelFile {
			k.serial = fmt.Sprintf("%X", file.Content[4:8])
		}
	}
	k.blank = len(keys) == 0 && string(sam.Directories[0].KeyFile.Keys[0].Value) == factoryKey
	if !k.blank && (sam.LifeCycle != usage || len(keys) < allKeys) {
		k.flaw = fmt.Sprintf("it has %d keys in life cycle %d", len(keys), sam.LifeCycle)
	}
	if k.blank || k.flaw != "" || sam.Type == master {
		return k
	}
	var open [2]int
	for _, key := range keys {
		if name := fmt.Sprintf("WD-CMC key %d", key.Number); !o.keys.agrees(name, key.Value[:]) {
			k.flaw = "it has another " + name
		}
		if key.Attribute&1 == 0 && key.Retries>>4 < key.Retries&0x0F {
			open[(key.Number-1)%2]++
		}
	}
	if !slices.Contains([][2]int{{5, 0}, {0, 5}, {5, 5}}, open) {
		k.flaw = fmt.Sprintf("%d keys of set A and %d of set B are open", open[0], open[1])
	}
	return k
}
