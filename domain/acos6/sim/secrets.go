package sim

import (
	"samdesk/domain/apdu"
)

// Bits of a PIN's or key's first byte (Tables 10 and 12), and of a key's type
// (Table 13).
const (
	idMask       = 0x1F
	keyValid     = 0x80
	pinAlterable = 0x80
	pinEncrypted = 0x40
	pinSingleDES = 0x20

	keyExternal = 0x01
	keyInternal = 0x02
	keyBulk     = 0x04
	keyShort    = 0x08
)

// tries is an error counter within a record (Table 11).
type tries []byte

func (t tries) locked() bool { return len(t) > 0 && t[0]>>4 == 0 }

// count records an attempt and returns its status.
func (t tries) count(right bool) apdu.Status {
	const unlimited = 0xFF
	switch {
	case right:
		t[0] = t[0]<<4 | t[0]&0x0F
		return apdu.OK
	case t[0] != unlimited:
		t[0] -= 0x10
	}
	return swTriesLeft | apdu.Status(t[0]>>4)
}

// storedKey is a view of a key record (4.3.2); writes go to the record.
type storedKey struct {
	kind   byte
	uses   []byte
	tries  tries
	single bool
	value  []byte
}

func (k storedKey) locked() bool { return k.tries.locked() || (k.uses != nil && number(k.uses) == 0) }

// spend counts one use, unless the key has no limit.
func (k storedKey) spend() {
	if n := number(k.uses); n > 0 && n != 0xFFFF {
		copy(k.uses, digits(n-1, 2))
	}
}

// key is the value cut or padded as 5.3.2 says.
func (k storedKey) key(single bool) desKey { return desKey(padded(k.value, keySize)).narrowed(single) }

func parseKey(record []byte) (storedKey, bool) {
	const shortest = 3 + block
	if len(record) < shortest {
		return storedKey{}, false
	}
	k, rest := storedKey{kind: record[1]}, record[2:]
	if k.kind&keyInternal != 0 {
		k.uses, rest = rest[:2], rest[2:]
	}
	if k.kind&(keyExternal|keyShort) != 0 {
		k.tries, rest = rest[:1], rest[1:]
	}
	k.single, k.value = rest[0]&1 != 0, rest[1:]
	return k, len(k.value) >= block
}

// internalFile returns EF1 or EF2 of the DF that a reference points to.
func (c *ACOS6) internalFile(reference, sfi byte) (*file, apdu.Status) {
	df := c.mf()
	if reference&local != 0 {
		df = c.ram.df
	}
	f := first(c.children(df), withSFI(sfi))
	switch {
	case reference&^(local|idMask) != 0:
		return nil, apdu.WrongParameters
	case f == nil:
		return nil, apdu.DataNotFound
	case f.FDB != fdbInternal:
		return nil, swWrongFileType
	case f.blocked():
		return nil, swFileBlocked
	}
	return f, apdu.OK
}

func (c *ACOS6) findKey(reference byte) (storedKey, apdu.Status) {
	f, status := c.internalFile(reference, sfiKeys)
	if status != apdu.OK {
		return storedKey{}, status
	}
	for _, record := range f.Records {
		if k, ok := parseKey(record); ok && !empty(record) && record[0]&(keyValid|idMask) == keyValid|reference&idMask {
			return k, apdu.OK
		}
	}
	return storedKey{}, apdu.RecordNotFound
}

// usableKey finds a key that has one of the abilities and is not locked.
func (c *ACOS6) usableKey(reference, abilities byte) (storedKey, apdu.Status) {
	k, status := c.findKey(reference)
	switch {
	case status != apdu.OK:
		return k, status
	case k.kind&abilities == 0:
		return k, swKeyUnfit
	case k.locked():
		return k, apdu.Blocked
	}
	return k, apdu.OK
}

// storedPIN is a PIN record (4.3.1) and its place.
type storedPIN struct {
	file      *file
	index     int
	reference byte
}

func (p storedPIN) record() []byte { return p.file.Records[p.index] }
func (p storedPIN) tries() tries   { return p.record()[1:2] }

// findPIN finds the unlocked PIN that VERIFY or CHANGE CODE names.
func (c *ACOS6) findPIN(cmd command) (storedPIN, apdu.Status) {
	reference, other := cmd.p2, cmd.p1
	if cmd.cla == classACOS {
		reference, other = cmd.p1&^local, cmd.p2
	}
	if other != 0 {
		return storedPIN{}, apdu.WrongParameters
	}
	f, status := c.internalFile(reference, sfiPINs)
	if status != apdu.OK {
		return storedPIN{}, status
	}
	for i, record := range f.Records {
		if len(record) < 3 || empty(record) || record[0]&idMask != reference&idMask {
			continue
		}
		pin := storedPIN{f, i, c.canonical(reference)}
		if pin.tries().locked() {
			return pin, apdu.Blocked
		}
		return pin, apdu.OK
	}
	return storedPIN{}, apdu.RecordNotFound
}
