package cps

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/keys"
)

var (
	// ErrNoMAC means that an application's data has no MAC, so that anyone
	// could have changed it.
	ErrNoMAC = errors.New("the data has no MAC")
	// ErrMAC means that an application's data was changed, or that the
	// transport key is not the one it was prepared with.
	ErrMAC = errors.New("the MAC is wrong: the file was changed, or the transport key is another one")
)

// Opener verifies and decrypts the records of a batch file.
type Opener struct {
	// Find returns the transport key with an identifier (4.1.2.2).
	Find func(TransportID) (keys.Key, error)
	// MACSize is the length that each MAC must have (6.4.4.3). Zero takes any
	// that the cipher allows.
	MACSize    int
	AllowNoMAC bool
}

// Open returns a record only if all of its MACs are right (6.4.4). Its error is
// a [*FileError].
func (o Opener) Open(sealed Sealed) (Record, error) {
	record := Record{Reference: sealed.reference}
	for _, application := range sealed.applications {
		task, fault := o.open(application)
		if fault != nil {
			fault.Record = sealed.number
			return Record{}, fault
		}
		record.Tasks = append(record.Tasks, task)
	}
	return record, nil
}

func (o Opener) open(a sealedApplication) (Task, *FileError) {
	for _, entry := range a.transport.entries {
		if _, err := o.Find(entry.id); err != nil {
			return Task{}, &FileError{Field: "ID-TK", Offset: entry.offset, Err: err}
		}
	}
	// The MAC key is last in the CBC count, so it waits for the groupings. A wrong
	// MAC is the likelier cause of a fault in them, and is reported first.
	z := &zone{find: o.Find, decrypt: true}
	steps, fault := a.decrypt(z)
	if fault := cmp.Or(o.verify(a, z), fault); fault != nil {
		return Task{}, fault
	}
	task := Task{AID: a.aid, LogData: a.logData}
	for _, s := range steps {
		if s.action == actIndirect {
			if err := s.consistent(); err != nil {
				return Task{}, &FileError{Field: "PDI", Offset: s.offset, Err: err}
			}
		}
		if s.personalises() {
			task.Steps = append(task.Steps, Step{
				Optional: !s.required, DGIs: s.dgis, Instructions: s.pdi.Instructions, Cipher: s.pdi.cipher,
				Commands: s.commands, Expected: s.expected,
			})
		}
	}
	return task, nil
}

// decrypt returns a copy of the steps with their groupings in clear. It takes
// them in the order of the ICC data, and goes on after a fault to keep the count.
func (a sealedApplication) decrypt(z *zone) (steps []sealedStep, fault *FileError) {
	steps = slices.Clone(a.steps)
	inOrder := make([]*sealedStep, len(steps))
	for i := range steps {
		inOrder[i] = &steps[i]
	}
	slices.SortFunc(inOrder, func(x, y *sealedStep) int { return cmp.Compare(x.dataOffset, y.dataOffset) })
	for _, s := range inOrder {
		s.dgis = slices.Clone(s.dgis)
		for i, dgi := range s.dgis {
			var err error
			if entry, secret := a.transport.forDGI(dgi.ID, s.pdi); secret {
				s.dgis[i].Data, err = z.crypt(entry, dgi.Data, s.pdi.random)
			} else if dgi.Encryption != Clear {
				err = errors.New("ENC lists it, but no transport key does")
			}
			if err != nil && fault == nil {
				fault = &FileError{Field: "DGI " + dgi.ID.String(), Offset: s.dgiOffsets[i], Err: err}
			}
		}
	}
	return steps, fault
}

func (o Opener) verify(a sealedApplication, z *zone) *FileError {
	badLength := func(err error) *FileError {
		return &FileError{Field: "L-MACDATA", Offset: a.trailerOffset - 1, Err: err}
	}
	if len(a.trailer) == 0 {
		if o.AllowNoMAC {
			return nil
		}
		return badLength(ErrNoMAC)
	}
	entry, marked := a.transport.forMACKey()
	if !marked {
		return badLength(errors.New("there is a MAC, but no transport key for its key"))
	}
	transportKey, err := o.Find(entry.id)
	if err != nil {
		return &FileError{Field: "ID-TK", Offset: entry.offset, Err: err}
	}
	algorithm, keySize := transportKey.Algorithm(), 16
	if algorithm == keys.AES && len(a.trailer) > 32 {
		keySize = 32
	}
	size := len(a.trailer) - keySize
	if !validMACSize(algorithm, size) {
		return badLength(fmt.Errorf("%d bytes are not a %s key and its MAC", len(a.trailer), algorithm))
	}
	if o.MACSize != 0 && size != o.MACSize {
		return badLength(fmt.Errorf("the MAC has %d bytes, and the profile expects %d", size, o.MACSize))
	}
	mac, err := a.computeMAC(z, entry, algorithm, keySize)
	if err == nil && subtle.ConstantTimeCompare(mac[:size], a.trailer[keySize:]) != 1 {
		err = ErrMAC
	}
	if err != nil {
		return &FileError{Field: "MAC-INP", Offset: a.trailerOffset + int64(keySize), Err: err}
	}
	return nil
}

func (a sealedApplication) computeMAC(z *zone, entry transportEntry, algorithm keys.Algorithm, keySize int) ([]byte, error) {
	value, err := z.crypt(entry, a.trailer[:keySize], nil)
	if err != nil {
		return nil, err
	}
	key, err := keys.New(algorithm, value)
	if err != nil {
		return nil, err
	}
	return fileMAC(key, a.covered)
}

// Unsigned reports whether any of the record's applications lacks a MAC.
func (s Sealed) Unsigned() bool {
	return slices.ContainsFunc(s.applications, func(a sealedApplication) bool { return len(a.trailer) == 0 })
}
