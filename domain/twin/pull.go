package twin

import (
	"fmt"

	"samdesk/domain/apdu"
)

// Pull is a moment at which a card leaves its reader.
type Pull struct {
	// Command counts the card's commands from 1. Zero is never.
	Command int
	// After lets the card run that command, so that only its answer is lost.
	After bool
}

func (p Pull) String() string {
	if p.After {
		return fmt.Sprintf("after command %d", p.Command)
	}
	return fmt.Sprintf("before command %d", p.Command)
}

// EveryPull lists the moments before and after each of n commands.
func EveryPull(n int) []Pull {
	pulls := make([]Pull, 0, 2*n)
	for command := 1; command <= n; command++ {
		pulls = append(pulls, Pull{Command: command}, Pull{Command: command, After: true})
	}
	return pulls
}

// Pullable is a card that leaves at a chosen moment, and from then on answers
// everything with [apdu.ErrRemoved].
type Pullable struct {
	apdu.Card
	At Pull

	commands int
	pulled   bool
}

// Commands is the number of commands sent so far.
func (p *Pullable) Commands() int { return p.commands }

// Transmit implements [apdu.Card].
func (p *Pullable) Transmit(command []byte) ([]byte, error) {
	if p.pulled {
		return nil, apdu.ErrRemoved
	}
	p.commands++
	if p.commands != p.At.Command {
		return p.Card.Transmit(command)
	}
	p.pulled = true
	if p.At.After {
		if _, err := p.Card.Transmit(command); err != nil {
			return nil, err
		}
	}
	// Losing power ends the card's sessions.
	if err := p.Card.Reset(); err != nil {
		return nil, err
	}
	return nil, apdu.ErrRemoved
}

// Reset implements [apdu.Card].
func (p *Pullable) Reset() error {
	if p.pulled {
		return apdu.ErrRemoved
	}
	return p.Card.Reset()
}
