package emvcps

import (
	"encoding/hex"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/cps"
	"samdesk/domain/keys"
)

// transportID is how files name a transport key. One without an identifier of
// its own gets FFFFFFFF, five zero bytes and its check value.
func transportID(key keyring.Info) (id cps.TransportID, err error) {
	text := key.ID
	if text == "" {
		text = "FFFFFFFF0000000000" + key.KCV
	}
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(id) {
		return id, fmt.Errorf("the identifier of the transport key %q has %d bytes, and a batch file needs 12: 4 for the issuer and 8 for the version", key.Name, len(raw))
	}
	return cps.TransportID(raw), nil
}

// transportByName finds the keys with which a file is written.
func transportByName(d *app.Desk) func(string) (cps.TransportID, keys.Key, error) {
	return func(name string) (cps.TransportID, keys.Key, error) {
		key, info, err := keyring.Open(d, name, keyring.Transport, keyring.Current)
		if err != nil {
			return cps.TransportID{}, nil, err
		}
		id, err := transportID(info)
		return id, key, err
	}
}

// reviewTransportKeys says by which identifiers the file's reader must know the keys.
func reviewTransportKeys(d *app.Desk, plan *app.Plan, used []cps.TransportKey) error {
	for _, key := range used {
		info, err := keyring.Describe(d, key.Name, keyring.Transport, keyring.Current)
		if err != nil {
			return err
		}
		id, err := transportID(info)
		if err != nil {
			return err
		}
		plan.AddFact("Transport key", fmt.Sprintf("%s (check value %s), identifier %s", key.Name, info.KCV, id))
		if info.ID == "" && !d.Training {
			plan.Warnings = append(plan.Warnings, fmt.Sprintf("The key %q has no identifier of its own. Another system must know it as %s.", key.Name, id))
		}
	}
	return nil
}

var errNoTransportKey = errors.New("the vault has no transport key")

// transportByID finds the keys with which a file is read (CPS 4.1.2.2). Of
// generations that share an identifier, the newest is taken.
func transportByID(d *app.Desk) (func(cps.TransportID) (keys.Key, error), error) {
	type opened struct {
		name string
		key  keys.Key
		err  error
	}
	infos, err := keyring.List(d)
	found := map[cps.TransportID]opened{}
	for _, info := range infos {
		id, unfit := transportID(info)
		if info.Usage != keyring.Transport || unfit != nil {
			continue
		}
		key, _, err := keyring.Open(d, info.Name, keyring.Transport, info.Generation)
		if earlier, taken := found[id]; taken && earlier.err == nil && err != nil {
			continue
		} else if taken && earlier.err == nil && earlier.name != info.Name && !sameValue(earlier.key, key) {
			err = fmt.Errorf("the transport keys %q and %q both have the identifier %s: retire one", earlier.name, info.Name, id)
		}
		found[id] = opened{info.Name, key, err}
	}
	return func(id cps.TransportID) (keys.Key, error) {
		if transport, ok := found[id]; ok {
			return transport.key, transport.err
		}
		return nil, fmt.Errorf("%w with the identifier %s", errNoTransportKey, id)
	}, err
}

func sameValue(a, b keys.Key) bool {
	first, firstErr := keys.KCV(a)
	second, secondErr := keys.KCV(b)
	return firstErr == nil && secondErr == nil && string(first) == string(second)
}
