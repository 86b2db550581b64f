package scp

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

var (
	// ErrCardCryptogram means that the card does not hold the keys that were
	// tried. Nothing was sent to it after INITIALIZE UPDATE.
	ErrCardCryptogram = errors.New("the card does not hold the expected keys")
	// ErrLevel means that the card's protocol or options lack the security level.
	ErrLevel = errors.New("the card does not offer the security level")
)

const (
	claGlobalPlatform       = 0x80
	claSecure               = 0x04
	insInitializeUpdate     = 0x50
	insExternalAuthenticate = 0x82
)

// The bits of SCP03's "i" parameter (CPS Table 4-2).
const (
	optionS16          = 0x01
	optionPseudoRandom = 0x10
	optionRMAC         = 0x20
	optionREncryption  = 0x40
)

// Hello is a host challenge and a card's answer to it (CPS Table 4-2).
type Hello struct {
	KeyData    []byte
	KeyVersion byte
	Protocol   Protocol
	// Options is SCP03's "i" parameter.
	Options byte
	// Counter is the sequence counter: 2 bytes in SCP02, and 3 in SCP03 when
	// the card's challenge is pseudo-random.
	Counter                      []byte
	HostChallenge, CardChallenge []byte
	Cryptogram                   []byte
}

// InitializeCommand is INITIALIZE UPDATE (CPS Table 4-1). The challenge has 8
// random bytes, or 16 for SCP03's S16 variant.
func InitializeCommand(keyVersion byte, challenge []byte) apdu.Command {
	return apdu.Command{CLA: claGlobalPlatform, INS: insInitializeUpdate, P1: keyVersion, Data: challenge, Ne: 256}
}

// InitializeUpdate starts mutual authentication. The next command to the card
// must be that of [Hello.Authenticate].
func InitializeUpdate(card apdu.Card, keyVersion byte, challenge []byte) (Hello, error) {
	answer, err := apdu.Send(card, InitializeCommand(keyVersion, challenge))
	if err != nil {
		return Hello{}, fmt.Errorf("INITIALIZE UPDATE: %w", err)
	}
	return ParseHello(challenge, answer)
}

// ParseHello reads the data with which a card answered the challenge. It has
// 28 to 48 bytes.
func ParseHello(challenge, answer []byte) (Hello, error) {
	const shortest = 28
	size := len(challenge)
	if len(answer) < shortest {
		return Hello{}, fmt.Errorf("%w: INITIALIZE UPDATE gave %d bytes", apdu.ErrMalformed, len(answer))
	}
	h := Hello{HostChallenge: challenge, KeyData: answer[:10:10], KeyVersion: answer[10], Protocol: Protocol(answer[11])}
	rest := answer[12:]
	switch counter := len(rest) - 1 - 2*size; {
	case h.Protocol == SCP01 && size == 8 && len(answer) == shortest:
		h.CardChallenge, h.Cryptogram = rest[:8], rest[8:]
	case h.Protocol == SCP02 && size == 8 && len(answer) == shortest:
		h.Counter, h.CardChallenge, h.Cryptogram = rest[:2], rest[2:8], rest[8:]
	case h.Protocol == SCP03 && size == 8<<(rest[0]&optionS16) && (counter == 0 || counter == 3):
		h.Options, rest = rest[0], rest[1:]
		h.CardChallenge, h.Cryptogram, h.Counter = rest[:size], rest[size:2*size], rest[2*size:]
	default:
		return Hello{}, fmt.Errorf("%w: INITIALIZE UPDATE gave %d bytes for %s and a challenge of %d",
			apdu.ErrMalformed, len(answer), h.Protocol, size)
	}
	return h, nil
}

// Predict computes what a card with a pseudo-random challenge will answer
// (CPS 4.3.2.9), after it has opened the given number of channels with the key
// set. The cipher of the keys decides between SCP02 and SCP03.
func Predict(static Keys, aid []byte, opened uint32, challenge []byte) (Hello, error) {
	h := Hello{Protocol: SCP02, HostChallenge: challenge, Counter: []byte{byte(opened >> 8), byte(opened)}}
	var err error
	if static.ENC.Algorithm() == keys.AES {
		next := opened + 1
		h.Protocol, h.Options = SCP03, optionPseudoRandom|optionRMAC|optionREncryption|byte(len(challenge)/16)
		h.Counter = []byte{byte(next >> 16), byte(next >> 8), byte(next)}
		h.CardChallenge, err = kdf(static.ENC, deriveChallenge, len(challenge), slices.Concat(h.Counter, aid))
	} else {
		h.CardChallenge, err = challenge02(static, h.Counter, aid)
	}
	if err != nil {
		return Hello{}, fmt.Errorf("predict the card's challenge: %w", err)
	}
	session, err := h.session(static, Options{})
	if err != nil {
		return Hello{}, err
	}
	h.Cryptogram, _, err = session.cryptograms()
	return h, err
}

// Verify checks the card's cryptogram against a key set, without the card
// (CPS 4.3.2.10). Keys that do not fit give [ErrCardCryptogram].
func (h Hello) Verify(static Keys) error {
	_, _, err := h.verify(static, Options{})
	return err
}

func (h Hello) verify(static Keys, options Options) (s session, hostCryptogram []byte, err error) {
	if s, err = h.session(static, options); err != nil {
		return nil, nil, err
	}
	cardCryptogram, hostCryptogram, err := s.cryptograms()
	if err != nil {
		return nil, nil, fmt.Errorf("compute the cryptograms: %w", err)
	}
	if subtle.ConstantTimeCompare(cardCryptogram, h.Cryptogram) != 1 {
		return nil, nil, ErrCardCryptogram
	}
	return s, hostCryptogram, nil
}

func (h Hello) session(static Keys, options Options) (s session, err error) {
	if algorithm := static.ENC.Algorithm(); algorithm != h.Protocol.Algorithm() {
		return nil, fmt.Errorf("%w: it speaks %s, and the keys are %s", ErrCardCryptogram, h.Protocol, algorithm)
	}
	switch h.Protocol {
	case SCP01:
		s, err = newSession01(h, static)
	case SCP02:
		s, err = newSession02(h, static)
	case SCP03:
		s, err = newSession03(h, static, options.CountDataOnly)
	default:
		err = fmt.Errorf("%s is not supported", h.Protocol)
	}
	if err != nil {
		return nil, fmt.Errorf("derive the session keys: %w", err)
	}
	return s, nil
}

// Options are the choices made in opening a channel.
type Options struct {
	Level Level
	// CountDataOnly is for SCP03 cards whose encryption counter skips commands
	// without data.
	CountDataOnly bool
	// RawAnswers passes answers on unchecked, for an application that signs
	// them by a rule of its own with [Channel.ResponseKey].
	RawAnswers bool
}

// Offers reports with [ErrLevel] a level that the card is known to lack
// (CPS 4.3.3.5).
func (h Hello) Offers(level Level) error {
	offered := level.Valid()
	switch h.Protocol {
	case SCP01:
		offered = offered && !level.HasRMAC()
	case SCP02:
		offered = offered && !level.has(responseEncryption)
	case SCP03:
		offered = offered && (!level.HasRMAC() || h.Options&optionRMAC != 0) &&
			(!level.has(responseEncryption) || h.Options&optionREncryption != 0)
	}
	if !offered {
		return fmt.Errorf("%w %s", ErrLevel, level)
	}
	return nil
}

// Authenticate checks the card's cryptogram and, only if it is right, sends
// EXTERNAL AUTHENTICATE (CPS 4.3.3).
func (h Hello) Authenticate(card apdu.Card, static Keys, options Options) (*Channel, error) {
	session, cryptogram, err := h.verify(static, options)
	if err != nil {
		return nil, err
	}
	if err := h.Offers(options.Level); err != nil && !options.RawAnswers {
		return nil, err
	}
	command, err := session.authenticate(apdu.Command{
		CLA: claGlobalPlatform, INS: insExternalAuthenticate, P1: byte(options.Level), Data: cryptogram,
	})
	if err == nil {
		_, err = apdu.Send(card, command)
	}
	if err != nil {
		return nil, fmt.Errorf("EXTERNAL AUTHENTICATE: %w", err)
	}
	return &Channel{card: card, session: session, options: options, protocol: h.Protocol, macSize: len(h.HostChallenge)}, nil
}
