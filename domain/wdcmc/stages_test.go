package wdcmc_test

import (
	"fmt"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/domain/wdcmc"
)

// A stage brings a SAM to the point at which a test sends its command.
type stage func(*testing.T) apdu.Card

func factory(*testing.T) apdu.Card { return blankSAM() }

func opened(t *testing.T) apdu.Card {
	sam := blankSAM()
	check(t, host(sam).Authenticate(0, wdcmc.FactoryKey()))
	return sam
}

func newDirectory(t *testing.T) apdu.Card { return inDirectory(t).Card }

// then goes on with commands, whatever their answers.
func (s stage) then(commands ...string) stage {
	return func(t *testing.T) apdu.Card {
		card := s(t)
		for _, command := range commands {
			exchange(card, command)
		}
		return card
	}
}

func (s stage) with(steps ...func(*wdcmc.SAM) error) stage {
	return func(t *testing.T) apdu.Card {
		card := s(t)
		for _, step := range steps {
			check(t, step(host(card)))
		}
		return card
	}
}

func reset(s *wdcmc.SAM) error { return s.Card.Reset() }

func key00(s *wdcmc.SAM) error { return s.Authenticate(0, cardMaster) }

func userPIN(s *wdcmc.SAM) error { return s.VerifyPIN(wdcmc.PIN1, pin1) }

func adminPIN(s *wdcmc.SAM) error { return s.VerifyPIN(wdcmc.PIN2, pin2) }

// mutual authenticates a SAM with a partner of the other kind.
func mutual(s *wdcmc.SAM) error {
	master, other := host(ours().sam(wdcmc.MasterSAM)), s
	if must(s.ReadLabel()).Type == wdcmc.MasterSAM {
		master, other = s, host(ours().sam(wdcmc.ComboSAM))
	}
	return must(wdcmc.NewLink(master, other)).Open()
}

func inUsage(t wdcmc.Type) stage { return func(*testing.T) apdu.Card { return ours().sam(t) } }

// building stops a SAM's build just before its first command with ins.
func building(kind wdcmc.Type, ins byte, caught *[]byte) stage {
	return func(t *testing.T) apdu.Card {
		sam := blankSAM()
		b := build(until(sam, ins, caught), kind, ourKeys)
		if kind == wdcmc.MasterSAM {
			wantError(t, b.Master(ourKeys), "removed")
		} else {
			wantError(t, b.Working(host(ours().sam(wdcmc.MasterSAM)), working(kind)), "removed")
		}
		return sam
	}
}

// inPerso is an authenticated SAM with its keys, but no counter or TRP.
func inPerso(kind wdcmc.Type) stage { return building(kind, 0x64, new([]byte)) }

// trading stops a Combo SAM just before its command with ins, in a transaction
// that would succeed. The command is left in caught.
func trading(ins byte, caught *[]byte) stage {
	return func(t *testing.T) apdu.Card {
		sam, card := ours().sam(wdcmc.ComboSAM), funded()
		p := must(openPurse(card, until(sam, ins, caught)))
		var err error
		switch ins {
		case 0x5B, 0x5D:
			_, err = p.Debit(order(2, 100, ""), proceed)
		case 0x8C, 0x8E:
			err = updateProduct(p, 0, []byte{1})
		default:
			_, err = p.Credit(order(2, 100, purse.Cash), proceed)
		}
		wantError(t, err, "removed")
		return sam
	}
}

func updateProduct(p *wdcmc.Purse, offset int, data []byte) error {
	return p.Terminal.UpdateProduct(wdcmc.Card{Card: p.Card, Layout: product.Layout}, offset, data,
		func(wdcmc.PurseData) error { return nil })
}

// wrongly fails External Authentication with key 00.
func wrongly(times int) (commands []string) {
	for range times {
		commands = append(commands, "0084 0000 08", "0082 0000 08 8*00")
	}
	return commands
}

// masterKeyRecord is Put Key for a Master SAM's key 01.
func masterKeyRecord(header string) string { return fmt.Sprintf("805C 8201 1E %s 24*11", header) }
