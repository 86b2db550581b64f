package emvcps

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

const kmcIDSize = 6

// master is one generation of a KMC in the vault.
type master struct {
	keyring.Info
	key keys.Key
}

// identifier splits a KMC's identifier into the six bytes that cards give and,
// if there is a seventh, the key version. A shorter one is an IIN, which is
// padded on the left (CPS Table 4-3).
func identifier(kmc keyring.Info) (id, version []byte) {
	id, err := hex.DecodeString(kmc.ID)
	if err != nil || len(id) == 0 || len(id) > kmcIDSize+1 {
		return nil, nil
	}
	id = append(bytes.Repeat([]byte{0xFF}, max(0, kmcIDSize-len(id))), id...)
	return id[:kmcIDSize], id[kmcIDSize:]
}

// masters is the vault's KMCs, from which each card's is chosen.
type masters struct {
	// named is the current generation of the key that the job names.
	named  master
	all    []master
	scheme scp.Scheme
}

func openMasters(d *app.Desk, name string, scheme scp.Scheme) (masters, error) {
	key, info, err := keyring.Open(d, name, keyring.KMC, keyring.Current)
	if err != nil {
		return masters{}, err
	}
	m := masters{named: master{info, key}, scheme: scheme}
	infos, err := keyring.List(d)
	for _, info := range slices.Backward(infos) {
		// Keys for other uses, retired ones and those in an absent HSM are no candidates.
		if key, _, refusal := keyring.Open(d, info.Name, keyring.KMC, info.Generation); refusal == nil {
			m.all = append(m.all, master{info, key})
		}
	}
	return m, err
}

// How well a KMC suits a card, best first.
const (
	byIDAndVersion = iota
	byID
	byName
	unsuited
)

func (m masters) rank(candidate master, hello scp.Hello) int {
	id, version := identifier(candidate.Info)
	switch ours := id != nil && bytes.HasPrefix(hello.KeyData, id); {
	case ours && bytes.Equal(version, []byte{hello.KeyVersion}):
		return byIDAndVersion
	case ours && len(version) == 0:
		return byID
	case candidate.Name == m.named.Name:
		return byName
	}
	return unsuited
}

// choose returns the KMC that the card names by its identifier and version
// (CPS 4.1.1.1), or else the job's own. Several that qualify are told apart
// offline. If none fits, the job's own is returned, to fail as it must.
func (m masters) choose(hello scp.Hello) master {
	candidates := slices.DeleteFunc(slices.Clone(m.all), func(c master) bool { return m.rank(c, hello) == unsuited })
	slices.SortStableFunc(candidates, func(a, b master) int { return cmp.Compare(m.rank(a, hello), m.rank(b, hello)) })
	if len(candidates) > 1 {
		if i := slices.IndexFunc(candidates, func(c master) bool { return fits(hello, c.key, m.scheme) }); i >= 0 {
			return candidates[i]
		}
	}
	return m.named
}

func fits(hello scp.Hello, kmc keys.Key, scheme scp.Scheme) bool {
	static, err := scheme.Derive(kmc, hello.KeyData)
	return err == nil && hello.Verify(static) == nil
}

// fittingScheme tries every diversification against the card's one answer.
func (m masters) fittingScheme(hello scp.Hello, kmc keys.Key) (scp.Scheme, bool) {
	schemes := []scp.Scheme{m.scheme}
	for _, diversification := range scp.Diversifications() {
		schemes = append(schemes, scp.Scheme{Diversification: diversification})
	}
	i := slices.IndexFunc(schemes, func(scheme scp.Scheme) bool { return fits(hello, kmc, scheme) })
	return schemes[max(i, 0)], i >= 0
}

// diagnose is the key doctor. It says which key and diversification the card
// has, from the answer that it has already given: nothing more is sent.
func (m masters) diagnose(hello scp.Hello, failure error) (advice string, next []app.Action) {
	if !errors.Is(failure, scp.ErrCardCryptogram) {
		return "The card proved that it has the expected keys, and then refused ours. " +
			"It may not take this security level, or its MAC key may come from another master key.", nil
	}
	const finding = "Key doctor: "
	for _, candidate := range m.all {
		if scheme, ok := m.fittingScheme(hello, candidate.key); ok {
			return finding + m.prescribe(candidate, scheme), []app.Action{{
				Label: "Change the card's keys", Command: keyChangeCommand,
				Values: app.Values{"from": candidate.Name, "from-diversification": string(scheme.Diversification), "to": m.named.Name},
			}}
		}
	}
	if scheme, ok := m.fittingScheme(hello, keys.Must(hello.Protocol.Algorithm(), []byte(sim.TestKey))); ok {
		return fmt.Sprintf(finding+"the card has the well-known test key (40 to 4F) as %s, with the diversification %s. "+
			"Import that as a KMC, and move the card to your own (`samdesk %s`).", hello.Protocol.Algorithm(), scheme.Diversification, keyChangeCommand), nil
	}
	return fmt.Sprintf(finding+"no KMC in the vault fits, with any diversification. The card speaks %s and names the master key %X, version %02X: "+
		"ask its supplier for that key.", hello.Protocol, hello.KeyData[:kmcIDSize], hello.KeyVersion), nil
}

func (m masters) prescribe(found master, scheme scp.Scheme) string {
	text := fmt.Sprintf("the card's keys come from the key %q with the diversification %s", found.Name, scheme.Diversification)
	if found.Generation > 1 {
		text += fmt.Sprintf(" (generation %d)", found.Generation)
	}
	if scheme.Diversification == m.scheme.Diversification && scheme != m.scheme {
		text += ", without aes_constants"
	}
	return text + fmt.Sprintf(", not from %q with %s. Name that key and diversification instead, or change the card's keys (`samdesk %s`).",
		m.named.Name, m.scheme.Diversification, keyChangeCommand)
}
