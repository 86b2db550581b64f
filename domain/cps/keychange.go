package cps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

const (
	maxNewKeyVersion = 0x6F
	kmcIDSize        = 6
)

// ErrUnproved means that a card took new keys, and then did not open with them.
var ErrUnproved = errors.New("the card did not open with its new keys")

// KeyChange moves a card's secure channel to keys from another master key (5.2).
type KeyChange struct {
	// AID is the application or security domain that owns the key set. Empty
	// selects the card's issuer security domain.
	AID    []byte
	KMC    keys.Key
	Scheme scp.Scheme
	// Version is the new key version, 01 to 6F. Zero keeps the card's, or
	// gives 01 in place of a factory version such as FF.
	Version byte
	// KMCID, if set, replaces the first 6 bytes of KEYDATA, by DGI 00CF.
	KMCID []byte
	// PutKey uses GlobalPlatform's PUT KEY, which leaves KEYDATA as it is, in
	// place of DGIs 8F01, 7F01 and 00CF.
	PutKey bool
}

// Check reports what no card could accept.
func (k KeyChange) Check() error {
	switch {
	case k.Version > maxNewKeyVersion:
		return fmt.Errorf("a new key version is 01 to %02X, not %02X", maxNewKeyVersion, k.Version)
	case len(k.KMCID) != 0 && (len(k.KMCID) != kmcIDSize || k.PutKey):
		return fmt.Errorf("a KMC identifier has %d bytes, and only DGI 00CF can write it", kmcIDSize)
	}
	return Channel{Scheme: k.Scheme}.Check(k.KMC.Algorithm(), k.KMC.Size())
}

// KeyChanged is a card that has proved its new keys.
type KeyChanged struct {
	KeyData  []byte
	Version  byte
	Protocol scp.Protocol
	// Already is a card that had the new keys before, as after a change whose
	// answer was lost.
	Already bool
}

// ChangeKeys opens a channel with the device's keys, replaces the key set that
// the card answered with, in one command, and logs in with the new one.
func (d Device) ChangeKeys(card apdu.Card, change KeyChange) (KeyChanged, error) {
	if err := change.Check(); err != nil {
		return KeyChanged{}, err
	}
	r := &run{Device: d, card: card, result: &Result{}}
	if _, err := r.selectAgain(change.AID); err != nil {
		return KeyChanged{}, err
	}
	hello, err := r.greet(d.Channel.KeyVersion)
	if errors.Is(err, apdu.DataNotFound) && d.Channel.KeyVersion != 0 {
		// The set that was named may have given way to the new one already.
		if again, failure := r.greet(change.Version); failure == nil && change.doneOn(again) {
			hello, err = again, nil
		}
	}
	if err != nil {
		return KeyChanged{}, err
	}
	if change.doneOn(hello) {
		changed, err := r.prove(hello, change)
		changed.Already = true
		return changed, err
	}
	version, err := r.replaceKeys(hello, change)
	if err != nil {
		return KeyChanged{}, err
	}
	if hello, err = r.greet(version); err != nil {
		return KeyChanged{}, fmt.Errorf("%w: %w", ErrUnproved, err)
	}
	return r.prove(hello, change)
}

func (k KeyChange) doneOn(hello scp.Hello) bool {
	static, err := k.Scheme.Derive(k.KMC, hello.KeyData)
	return err == nil && hello.Verify(static) == nil && bytes.HasPrefix(hello.KeyData, k.KMCID) &&
		(k.Version == 0 || k.Version == hello.KeyVersion)
}

func (r *run) prove(hello scp.Hello, change KeyChange) (KeyChanged, error) {
	static, err := change.Scheme.Derive(change.KMC, hello.KeyData)
	if err == nil {
		_, err = r.authenticate(hello, static, r.Channel.Level)
	}
	if err != nil {
		return KeyChanged{}, fmt.Errorf("%w: %w", ErrUnproved, err)
	}
	return KeyChanged{KeyData: hello.KeyData, Version: hello.KeyVersion, Protocol: hello.Protocol}, nil
}

func (r *run) replaceKeys(hello scp.Hello, change KeyChange) (version byte, err error) {
	old, err := r.Keys(hello)
	if err != nil {
		return 0, err
	}
	channel, err := r.authenticate(hello, old, r.Channel.Level)
	if err != nil {
		return 0, err
	}
	if change.KMC.Algorithm() != hello.Protocol.Algorithm() {
		return 0, fmt.Errorf("the card speaks %s, so the new master key must be %s", hello.Protocol, hello.Protocol.Algorithm())
	}
	keyData := slices.Concat(change.KMCID, hello.KeyData[len(change.KMCID):])
	static, err := change.Scheme.Derive(change.KMC, keyData)
	if err != nil {
		return 0, err
	}
	set := newKeySet(static, hello.KeyVersion, change.Version)
	step, err := set.step(keyData, r.Channel.Level)
	if err == nil {
		err = r.begin()
	}
	if err != nil {
		return 0, err
	}
	if change.PutKey {
		return set.version, set.put(channel)
	}
	s := storer{settings: r.Channel, random: r.Random, open: func(scp.Level) (*scp.Channel, error) { return channel, nil }}
	return set.version, s.store(step.DGIs, step.Instructions)
}

// keySet is static keys on their way to a card.
type keySet struct {
	static           scp.Keys
	current, version byte
}

// newKeySet cannot name a factory key set such as FF as the current one: the
// first set that is added displaces it.
func newKeySet(static scp.Keys, current, version byte) keySet {
	if current > maxNewKeyVersion {
		current = 0
	}
	if version == 0 {
		version = max(current, 1)
	}
	return keySet{static, current, version}
}

// material returns the three values, with odd parity if they are DES keys
// (7.12), and their check values.
func (k keySet) material() (values, checks [][]byte, err error) {
	for _, key := range []keys.Key{k.static.ENC, k.static.MAC, k.static.DEK} {
		secret, ok := key.(keys.Secret)
		if !ok {
			return nil, nil, errors.New("a master key in an HSM cannot go onto a card undiversified")
		}
		value := secret.Bytes()
		if key.Algorithm() == keys.TDES {
			value = keys.OddParity(value)
		}
		check, err := keys.KCV(key)
		if err != nil {
			return nil, nil, err
		}
		values, checks = append(values, value), append(checks, check)
	}
	return values, checks, nil
}

// keyType is that of Table A-23.
func (k keySet) keyType() byte {
	if k.static.ENC.Algorithm() == keys.AES {
		return 0x88
	}
	return 0x80
}

// step groups the DGIs of A.4, so that a card which is pulled out has all of
// them or none, and leaves the application open.
func (k keySet) step(keyData []byte, level scp.Level) (Step, error) {
	values, checks, err := k.material()
	return Step{
		DGIs: []DGI{
			{ID: idChannelKeys, Data: slices.Concat(values...), Encryption: KeysOrPIN},
			{ID: idKeyInfo, Data: append([]byte{k.current, k.version, k.keyType()}, slices.Concat(checks...)...)},
			{ID: idKeyData, Data: keyData},
		},
		Instructions: Instructions{Groups: [][]ID{{idChannelKeys, idKeyInfo, idKeyData}}, Levels: []LevelSet{{Level: level}}, LeaveOpen: true},
	}, err
}

// put is PUT KEY (GlobalPlatform Card Specification 11.8). The card's answer is
// not compared: logging in with the new keys proves more.
func (k keySet) put(channel *scp.Channel) error {
	const severalKeysFromFirst = 0x81
	values, checks, err := k.material()
	if err != nil {
		return err
	}
	data := []byte{k.version}
	for i, value := range values {
		block, err := channel.EncryptSecret(value)
		if err != nil {
			return err
		}
		if channel.Protocol() == scp.SCP03 {
			block = append([]byte{byte(len(value))}, block...)
		}
		data = slices.Concat(data, []byte{k.keyType(), byte(len(block))}, block, []byte{byte(len(checks[i]))}, checks[i])
	}
	command := apdu.Command{CLA: claGlobalPlatform, INS: insPutKey, P1: k.current, P2: severalKeysFromFirst, Data: data, Ne: 256}
	if _, err := apdu.Send(channel, command); err != nil {
		return fmt.Errorf("PUT KEY: %w", err)
	}
	return nil
}
