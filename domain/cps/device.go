package cps

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

var (
	// ErrWrongType means that the card lacks an application, or does not take
	// the personalisation commands.
	ErrWrongType = errors.New("this is not a blank card for this product")
	// ErrPersonalised means that the card has been personalised before.
	ErrPersonalised = errors.New("the card is already personalised")
	// ErrOtherCard means that precomputed commands were made for another card,
	// or for another value of this card's sequence counter.
	ErrOtherCard = errors.New("the precomputed commands were not made for this card as it is now")
	// ErrReadBack means that the card holds something else than it was sent.
	ErrReadBack = errors.New("the card does not read back as written")
)

// AuthError is a failure to open a secure channel with the keys that were
// chosen, which the card may count against its limit.
type AuthError struct {
	// Hello lets other keys be tried offline.
	Hello scp.Hello
	Err   error
}

func (e *AuthError) Error() string { return e.Err.Error() }
func (e *AuthError) Unwrap() error { return e.Err }

// Device is a personalisation device (section 4).
type Device struct {
	Channel Channel
	// Cipher is the master key's. It decides whether Channel.S16 applies.
	Cipher keys.Algorithm
	// Keys returns the static keys of the card that gave the answer (4.1.1.1).
	Keys func(scp.Hello) (scp.Keys, error)
	// Begin, if set, is called once, when the card has passed every check and
	// before the first command that changes it. An error stops the job.
	Begin func(keyData []byte) error
	// CPLC is what a CPLC update writes; see [File.CPLC].
	CPLC   []byte
	Random io.Reader
}

// Outcome is what happened to a card, for the log of Table 4-11.
type Outcome struct {
	// KeyData is from the card's first answer to INITIALIZE UPDATE.
	KeyData []byte
	// Results has an entry for each application that was reached.
	Results []Result
	// Compared counts the records and FCIs that were read back.
	Compared int
}

// Result is what happened to one application.
type Result struct {
	AID        []byte
	KeyVersion byte
	// Status is the last status word, or zero if no answer came.
	Status apdu.Status
	Done   bool
	// Skipped is an optional application that had been personalised before.
	Skipped bool
	// Rejected are the groupings that the card rejected as VERCNTL allows.
	Rejected []ID
	// OtherFCI says that SELECT does not show all of DGI 9102. That is no
	// failure: the card decides what its FCI holds (4.3.1.3, 5.1.1.3).
	OtherFCI bool `json:",omitempty"`
	// LogData is the application's, followed by the commands and answers that
	// the direct method returns to the issuer.
	LogData []byte
}

// CPLC returns the data of DGI 9F66: the personaliser, the date as YDDD and
// the equipment.
func (f File) CPLC(today time.Time) []byte {
	date := bcd(today.Year()%10*10+today.YearDay()/100, today.YearDay()%100)
	return slices.Concat(f.Personaliser[:], date, f.DeviceID[:])
}

func bcd(numbers ...int) []byte {
	digits := make([]byte, len(numbers))
	for i, n := range numbers {
		digits[i] = byte(n/10%10<<4 | n%10)
	}
	return digits
}

// run is the device at work on one card.
type run struct {
	Device
	card     apdu.Card
	selected []byte
	begun    bool
	outcome  Outcome
	result   *Result
}

// Personalise checks that the card is blank, runs the record's steps on it
// and reads it back (4.1.2, 4.2.3). The card must follow up 61xx. The outcome
// is valid with an error too.
func (d Device) Personalise(card apdu.Card, record Record) (Outcome, error) {
	r := &run{Device: d, card: card}
	err := r.personalise(record.Tasks)
	return r.outcome, err
}

func (r *run) personalise(tasks []Task) error {
	skip, err := r.admit(tasks)
	if err != nil {
		return err
	}
	r.outcome.Results = make([]Result, 0, len(tasks))
	for i, task := range tasks {
		r.outcome.Results = append(r.outcome.Results, Result{AID: task.AID, Skipped: skip[i], LogData: slices.Clip(task.LogData)})
		r.result = &r.outcome.Results[i]
		if !skip[i] {
			err = r.perform(task)
		}
		if r.result.settle(err); err != nil {
			return fmt.Errorf("application %X: %w", task.AID, err)
		}
	}
	for i, task := range tasks {
		if r.result = &r.outcome.Results[i]; skip[i] {
			continue
		}
		if err := r.readBack(task); err != nil {
			r.result.settle(err)
			return fmt.Errorf("application %X: %w", task.AID, err)
		}
	}
	return nil
}

func (r *Result) settle(err error) {
	r.Status, r.Done = apdu.OK, err == nil
	if err != nil {
		r.Status, _ = apdu.StatusOf(err)
	}
}

func (r *run) perform(task Task) error {
	for _, step := range task.Steps {
		var err error
		if step.direct() {
			err = r.relay(step)
		} else {
			err = r.store(task.AID, step)
		}
		if r.selected = nil; err != nil {
			return err
		}
	}
	return nil
}

// store is processing step 0F.
func (r *run) store(aid []byte, step Step) error {
	if err := r.selectOnce(r.Channel.target(aid)); err != nil {
		return err
	}
	s := storer{settings: r.Channel, random: r.Random, extended: !r.Channel.ShortCommands && offersExtendedLength(r.card.ATR())}
	s.open = func(level scp.Level) (*scp.Channel, error) {
		channel, err := r.open(level)
		if err != nil {
			return nil, err
		}
		if err := r.Channel.route(channel, aid); err != nil {
			return nil, r.diagnose(err)
		}
		return channel, r.begin()
	}
	err := s.store(step.withCPLC(r.CPLC), step.Instructions)
	r.result.Rejected = append(r.result.Rejected, s.rejected...)
	return err
}

// withCPLC adds the device's DGI 9F66 if the step asks for it and has none (3.4).
func (s Step) withCPLC(cplc []byte) []DGI {
	if !s.Instructions.UpdateCPLC || slices.ContainsFunc(s.DGIs, func(d DGI) bool { return d.ID == idCPLC }) {
		return s.DGIs
	}
	return append(slices.Clip(s.DGIs), DGI{ID: idCPLC, Data: cplc})
}

func (r *run) selectOnce(aid []byte) error {
	if bytes.Equal(r.selected, aid) {
		return nil
	}
	_, err := r.selectAgain(aid)
	return err
}

func (r *run) selectAgain(aid []byte) (fci []byte, err error) {
	r.selected = nil
	if fci, err = apdu.Send(r.card, apdu.Select(aid)); err != nil {
		return nil, r.diagnose(fmt.Errorf("SELECT %X: %w", aid, err))
	}
	r.selected = aid
	return fci, nil
}

// open authenticates both sides, with one try (4.3.2, 4.3.3).
func (r *run) open(level scp.Level) (*scp.Channel, error) {
	hello, err := r.greet(r.Channel.KeyVersion)
	if err != nil {
		return nil, err
	}
	static, err := r.Keys(hello)
	if err != nil {
		return nil, err
	}
	return r.authenticate(hello, static, level)
}

func (r *run) greet(keyVersion byte) (scp.Hello, error) {
	challenge, err := r.Channel.challenge(r.Random, r.Cipher == keys.AES)
	if err != nil {
		return scp.Hello{}, err
	}
	hello, err := scp.InitializeUpdate(r.card, keyVersion, challenge)
	if err != nil {
		return hello, r.diagnose(err)
	}
	r.note(hello)
	if hello.Protocol == scp.SCP01 {
		return hello, fmt.Errorf("%w: it speaks SCP01, which EMV CPS does not use", ErrWrongType)
	}
	return hello, nil
}

func (r *run) note(hello scp.Hello) {
	if r.outcome.KeyData == nil {
		r.outcome.KeyData = hello.KeyData
	}
	r.result.KeyVersion = hello.KeyVersion
}

func (r *run) authenticate(hello scp.Hello, static scp.Keys, level scp.Level) (*scp.Channel, error) {
	channel, err := hello.Authenticate(r.card, static, r.Channel.options(level))
	if _, refused := apdu.StatusOf(err); refused || errors.Is(err, scp.ErrCardCryptogram) {
		return nil, &AuthError{Hello: hello, Err: err}
	}
	return channel, err
}

func (r *run) begin() error {
	first := !r.begun
	if r.begun = true; !first || r.Begin == nil {
		return nil
	}
	return r.Begin(r.outcome.KeyData)
}
