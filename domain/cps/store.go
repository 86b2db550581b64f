package cps

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/emv/terminal"
	"samdesk/domain/scp"
)

const (
	claGlobalPlatform = 0x80

	insInitializeUpdate     = 0x50
	insExternalAuthenticate = 0x82
	insSelect               = 0xA4
	insReadRecord           = 0xB2
	insGetData              = 0xCA
	insPutKey               = 0xD8
	insStoreData            = 0xE2
	insInstall              = 0xE6
)

// The bits of STORE DATA's P1 (Table 4-9).
const (
	p1Last          = 0x80
	p1AllEncrypted  = 0x60
	p1SomeEncrypted = 0x20
	p1DGIFormat     = 0x08
	p1Response      = 0x01
)

// storer sends one step's groupings. Both methods use it: the indirect one on
// a card, the direct one on a recorder.
type storer struct {
	settings Channel
	random   io.Reader
	extended bool
	// open opens a secure channel to the application.
	open func(scp.Level) (*scp.Channel, error)
	// blind is set when nobody sees the card's answers. It is told which
	// commands the card may reject.
	blind func(mayReject bool)

	channel  *scp.Channel
	level    scp.Level
	sequence byte
	rejected []ID
}

// store opens each of the step's secure channels and fills it (4.1.2.5).
func (s *storer) store(dgis []DGI, in Instructions) error {
	sessions, err := in.schedule(dgis, s.settings.Level)
	if err != nil {
		return err
	}
	for i, session := range sessions {
		if s.channel, err = s.open(session.level); err != nil {
			return err
		}
		s.level = session.level
		for j, p := range session.parcels {
			last := !in.LeaveOpen && i == len(sessions)-1 && j == len(session.parcels)-1
			if err := s.offer(p, in.mayReject(p), last); err != nil {
				return fmt.Errorf("STORE DATA of DGI %s: %w", p[0].ID, err)
			}
		}
	}
	return nil
}

// mayReject needs all of a group in VERCNTL: 6A88 does not say which member
// was rejected, and the others are lost with it.
func (in Instructions) mayReject(p parcel) bool {
	return !slices.ContainsFunc(p, func(d DGI) bool { return !slices.Contains(in.MayReject, d.ID) })
}

// offer sends a parcel, and goes on if the card rejects one that it may
// (4.3.4.16). A rejected command completes nothing, so an empty one follows it.
func (s *storer) offer(p parcel, mayReject, last bool) error {
	data, p1, err := s.encode(p)
	if err != nil {
		return err
	}
	unseen := mayReject && s.blind != nil
	if unseen {
		if len(data) > s.channel.MaxData(s.extended) {
			return errors.New("in the direct method a DGI that the card may reject must fit one command")
		}
		s.blind(true)
	}
	err = s.send(data, p1, last && !unseen)
	switch {
	case unseen:
		s.blind(false)
	case mayReject && errors.Is(err, apdu.DataNotFound):
		for _, dgi := range p {
			s.rejected = append(s.rejected, dgi.ID)
		}
		err = nil
	default:
		return err
	}
	if err != nil || !last {
		return err
	}
	return s.send(nil, 0, true)
}

// encode joins a parcel's groupings, with the secret ones under the DEK, and
// returns P1's encryption bits (4.3.4.12, 4.3.4.13).
func (s *storer) encode(p parcel) (data []byte, p1 byte, err error) {
	encrypted := 0
	for _, dgi := range p {
		if dgi.Encryption != Clear {
			if dgi, err = dgi.Pad(s.channel.Protocol().Algorithm().BlockSize(), s.random); err != nil {
				return nil, 0, err
			}
			if dgi.Data, err = s.channel.EncryptSecret(dgi.Data); err != nil {
				return nil, 0, err
			}
			encrypted++
		}
		data = appendDGI(data, dgi.ID, dgi.Data)
	}
	switch encrypted {
	case 0:
		return data, 0, nil
	case len(p):
		return data, p1AllEncrypted, nil
	}
	return data, p1SomeEncrypted, nil
}

// send splits data over as many commands as it needs (4.3.4.3, 4.3.4.4).
func (s *storer) send(data []byte, p1 byte, last bool) error {
	command := apdu.Command{CLA: claGlobalPlatform, INS: insStoreData, P1: p1}
	if s.settings.DeclareDGIFormat {
		command.P1 |= p1DGIFormat
	}
	if s.level.HasRMAC() {
		command.P1, command.Ne = command.P1|p1Response, 256
	}
	for more := true; more; {
		n := min(len(data), s.channel.MaxData(s.extended))
		command.P2, command.Data, data = s.sequence, data[:n], data[n:]
		if more = len(data) > 0; last && !more {
			command.P1 |= p1Last
		}
		s.sequence++
		if _, err := apdu.Send(s.channel, command); err != nil {
			return err
		}
	}
	return nil
}

// target is the AID that is selected to reach an application.
func (c Channel) target(aid []byte) []byte {
	if len(c.SecurityDomain) > 0 {
		return c.SecurityDomain
	}
	return aid
}

// route has a security domain pass the STORE DATA commands that follow to the
// application, by INSTALL [for personalization] (4.1, note 3).
func (c Channel) route(channel *scp.Channel, aid []byte) error {
	if len(c.SecurityDomain) == 0 {
		return nil
	}
	const forPersonalization = 0x20
	data := slices.Concat([]byte{0, 0, byte(len(aid))}, aid, []byte{0, 0, 0})
	if _, err := apdu.Send(channel, apdu.Command{CLA: claGlobalPlatform, INS: insInstall, P1: forPersonalization, Data: data, Ne: 256}); err != nil {
		return fmt.Errorf("INSTALL [for personalization]: %w", err)
	}
	return nil
}

// challenge draws a host challenge for a card with keys of the protocol.
func (c Channel) challenge(random io.Reader, aes bool) ([]byte, error) {
	challenge := make([]byte, 8)
	if c.S16 && aes {
		challenge = make([]byte, 16)
	}
	if _, err := io.ReadFull(random, challenge); err != nil {
		return nil, fmt.Errorf("draw a challenge: %w", err)
	}
	return challenge, nil
}

func (c Channel) options(level scp.Level) scp.Options {
	return scp.Options{Level: level, CountDataOnly: c.CountDataOnly}
}

// Dialect tells the layers below the secure channel how to fetch answers and
// what a trace may show.
func (c Channel) Dialect() apdu.Dialect {
	dialect := apdu.Dialect{Describe: terminal.Describe}
	switch c.GetResponse {
	case ProprietaryClass:
		dialect.GetResponseClass = func(byte) byte { return claGlobalPlatform }
	case CommandClass:
		dialect.GetResponseClass = func(cla byte) byte { return cla }
	}
	return dialect
}
