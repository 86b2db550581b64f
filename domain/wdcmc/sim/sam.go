package sim

import (
	"encoding/json"
	"errors"
	"io"

	"samdesk/domain/apdu"
)

type samType byte

const (
	masterSAM samType = iota + 1
	personalisationSAM
	creditSAM
	debitSAM
	productSAM
	comboSAM
)

type lifeCycle byte

const (
	manufactured lifeCycle = iota + 1
	perso
	usage
	blocked
)

// The status words that TimeCOS adds to those of ISO 7816-4.
const (
	wrongFileType   apdu.Status = 0x6981
	noCurrentFile   apdu.Status = 0x6986
	wrongOffset     apdu.Status = 0x6B00
	secureMessaging apdu.Status = 0x9302
	keyNotFound     apdu.Status = 0x9403
)

const (
	samKindName = "wdcmc-sam"
	// factoryKey is the key of the manual's application example.
	factoryKey = "WATCHDATATimeCOS"
	samMemory  = 32 << 10
)

// SAM is a virtual WD-CMC SAM.
type SAM struct {
	random io.Reader
	memory samState
	session
}

// samState is what survives without power.
type samState struct {
	// Directories starts with the MF.
	Directories      []directory
	Type             samType
	LifeCycle        lifeCycle
	Diversifications []diversification
	Counter          *uint32
	TRP              *[4]byte
}

// session is what a reset clears.
type session struct {
	directory int
	file      *uint16
	// free is set in a directory that was empty when it was selected.
	free                   bool
	mfRegister, dfRegister byte
	challenge              nonce
	// counting and boundTo are the counter and TRP as found at power-up.
	counting bool
	boundTo  *[4]byte
	// previous is the instruction of the last command, if it succeeded.
	previous byte
	application
}

// application is the state of "Supported Command Sets". Its zero value is IDLE.
type application struct {
	// masterKey follows External Authentication with key 00, and mutual
	// follows the exchange between two SAMs.
	masterKey, mutual bool
	channel           *channel
	verified          [pinCount + 1]bool
	purse             *purseSession
}

// NewSAM returns a SAM as it leaves the factory: an MF whose key file holds
// the transport key as key 00, with three tries.
func NewSAM(random io.Reader) *SAM {
	const afterAuthentication = 0xF1
	s := &SAM{random: random}
	s.memory.LifeCycle = manufactured
	s.memory.Directories = []directory{{
		ID: mfID, Parent: -1, Depth: 1, Space: samMemory, Create: afterAuthentication,
		KeyFile: &keyFile{Space: 256, Append: afterAuthentication, Keys: []cosKey{{
			Type: externalKey, Use: 0xF0, Modify: afterAuthentication, Following: 1, Tries: 0x33,
			Value: []byte(factoryKey),
		}}},
	}}
	return s
}

// ATR offers T=1 alone, since instructions 62 to 6E are invalid under T=0. Its
// historical bytes say that the SAM is virtual.
func (s *SAM) ATR() []byte { return withChecksum([]byte{0x3B, 0x89, 0x01}, "SimWD-CMC") }

func withChecksum(start []byte, historical string) []byte {
	var checksum byte
	start = append(start, historical...)
	for _, b := range start[1:] {
		checksum ^= b
	}
	return append(start, checksum)
}

// Reset implements [apdu.Card].
func (s *SAM) Reset() error {
	s.session = session{counting: s.memory.Counter != nil, boundTo: s.memory.TRP}
	return nil
}

// Transmit implements [apdu.Card].
func (s *SAM) Transmit(raw []byte) ([]byte, error) {
	r := refuse(apdu.WrongLength)
	c, err := apdu.ParseCommand(raw)
	if err == nil {
		r = s.dispatch(c)
	}
	s.previous = c.INS
	if r.Status != apdu.OK {
		s.previous, s.application = 0, application{}
	}
	if _, wrong := apdu.TriesLeft(r.Status); wrong {
		s.mfRegister, s.dfRegister = 0, 0
	}
	return r.Encode(), nil
}

// MarshalBinary implements [twin.Card].
func (s *SAM) MarshalBinary() ([]byte, error) {
	return json.Marshal(saved[samState]{samKindName, s.memory})
}

// UnmarshalBinary implements [twin.Card].
func (s *SAM) UnmarshalBinary(raw []byte) error {
	memory, err := load[samState](samKindName, raw)
	if err != nil {
		return err
	}
	if !memory.sound() {
		return errors.New("the saved SAM is damaged")
	}
	s.memory = memory
	return s.Reset()
}

func (m *samState) sound() bool {
	for _, d := range m.Directories {
		if d.KeyFile == nil {
			continue
		}
		for _, key := range d.KeyFile.Keys {
			if !fitsKeyType(key.Type, len(key.Value)) {
				return false
			}
		}
	}
	return len(m.Directories) > 0
}
