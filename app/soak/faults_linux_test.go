package soak

import (
	"errors"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

type fault string

const (
	none      fault = ""
	pulled    fault = "chip pulled"
	unplugged fault = "reader unplugged"
	crashed   fault = "pcscd killed"
	// diskFull lasts until a job fails of it, since the vault first uses up its own free pages.
	diskFull fault = "disk full"
	killed   fault = "program killed at a command"
	// killedLater comes a moment after a command, so that it can fall into a commit.
	killedLater fault = "program killed between commands"
)

const (
	// lastCommands is the end of a job, where the money moves and the last key is written.
	lastCommands = 6
	longestDelay = time.Millisecond
)

// blow is the fault meant for the running job. Its moment counts the commands to all chips.
type blow struct {
	fault fault
	at    twin.Pull
	delay time.Duration

	sent   int
	victim *chip
	// landed is closed when a delayed kill has been sent.
	landed chan struct{}
	err    error
}

// aim deals the next fault, at any command of the job or at one of its last.
func (r *rig) aim(j job) {
	length := r.lengths[j.String()]
	if length == 0 || len(r.deck) == 0 {
		return
	}
	b := blow{fault: r.deck[r.dealt%len(r.deck)], delay: time.Duration(r.random.Int64N(int64(longestDelay)))}
	r.dealt++
	span := length
	if r.random.IntN(2) == 0 {
		span = min(length, lastCommands)
	}
	b.at = twin.Pull{Command: length - r.random.IntN(span), After: r.random.IntN(2) == 0}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.blow = b
}

func (r *rig) skipToFault() {
	for len(r.deck) > 0 && r.deck[r.dealt%len(r.deck)] == none {
		r.dealt++
	}
}

// serve gives a chip a command or, without one, resets it.
func (r *rig) serve(c *chip, command []byte) reply {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := &r.blow
	if command == nil {
		b.err = errors.Join(b.err, c.Reset())
		return reply{Bytes: c.ATR()}
	}
	b.sent++
	due := b.fault != none && b.sent == b.at.Command
	var answer reply
	if !due || b.at.After || b.fault == diskFull || b.fault == killedLater {
		var err error
		answer.Bytes, err = c.Transmit(command)
		b.err = errors.Join(b.err, err)
	}
	if due {
		b.victim, answer.Fault = c, b.fault
		b.err = errors.Join(b.err, r.strike(b))
	}
	return answer
}

func (r *rig) strike(b *blow) error {
	process := r.process.Process
	switch b.fault {
	case crashed:
		r.daemon.Stop()
	case diskFull:
		return r.disk.fill()
	case killed:
		return process.Kill()
	case killedLater:
		landed := make(chan struct{})
		b.landed = landed
		time.AfterFunc(b.delay, func() {
			defer close(landed)
			_ = process.Kill() // The worker is stopped afterwards in any case.
		})
	}
	return nil
}

// recover repairs what a blow broke, and returns the fault if it struck.
func (r *rig) recover(b blow, died error) fault {
	r.t.Helper()
	must(r.t, b.err)
	lethal := b.victim != nil && (b.fault == killed || b.fault == killedLater)
	switch {
	case died != nil && !lethal:
		r.t.Fatalf("the program died or hung in job %d: %v", r.jobs, died)
	case b.victim == nil, b.fault == diskFull:
		return none
	case lethal:
		if b.landed != nil {
			<-b.landed
		}
		r.stop()
		r.start()
		if died == nil {
			r.counts["program killed after its job"]++
			return none
		}
	case b.fault == crashed:
		r.daemon.Restart()
	}
	for slot, c := range r.inserted {
		if c == b.victim && b.fault == pulled {
			r.takeOut(slot)
		}
	}
	r.counts["fault: "+string(b.fault)]++
	return b.fault
}

// servedChip is a chip in one of pcscd's readers.
type servedChip struct {
	rig  *rig
	chip *chip
}

func (c servedChip) ATR() []byte {
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	return c.chip.ATR()
}

func (c servedChip) Reset() error {
	c.rig.serve(c.chip, nil)
	return nil
}

func (c servedChip) Transmit(command []byte) ([]byte, error) {
	answer := c.rig.serve(c.chip, command)
	if answer.Fault == pulled {
		return nil, apdu.ErrRemoved
	}
	if answer.Bytes == nil {
		// Nobody is left to hear it, but the driver waits for an answer.
		return apdu.Response{Status: apdu.WrongState}.Encode(), nil
	}
	return answer.Bytes, nil
}
