package emvcps

import (
	"cmp"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/storage"
)

// visit is one card's time at the personalisation device. It chooses the card's
// KMC, counts its failed authentications, and puts faults in the operator's words.
type visit struct {
	run     *app.Run
	channel cps.Channel
	masters masters
	// chip is the card's KEYDATA in hex, once it is known.
	chip string
	// shy says that the card did not give its KEYDATA unasked, and suspected that
	// it may be the shy card that failed last.
	shy, suspected bool
	used           master
	// begun says that the intent to change the card is on record.
	begun bool
}

// suspectTable holds the chip that failed last among the shy cards, until one of
// them authenticates. The next shy card is taken for it, since the same card is
// what an operator tries again.
var suspectTable = storage.Table[string]{In: storage.Issuing, Name: "cps-suspect-chip"}

const onlySuspect = "last"

// arrive learns who the card is, if it will say so unasked, and turns away one
// that is near its last try: on many cards INITIALIZE UPDATE alone spends it.
func arrive(r *app.Run, card apdu.Card, channel cps.Channel, kmcs masters) (*visit, error) {
	keyData, err := cps.ReadKeyData(card)
	if err != nil {
		return nil, err
	}
	v := &visit{run: r, channel: channel, masters: kmcs, chip: chipOf(keyData)}
	if v.shy = v.chip == ""; !v.shy {
		return v, r.CheckTries(v.guard())
	}
	var suspect string
	if suspect, v.suspected, err = app.Load(r.Desk, suspectTable, onlySuspect); err != nil || !v.suspected {
		return v, err
	}
	if err = r.CheckTries(guardOf(suspect)); errors.Is(err, app.ErrLastTry) {
		err = &app.Problem{Advice: "This card does not say which chip it is before a try is spent, so it may be that one.", Err: err}
	}
	return v, err
}

func (v *visit) guard() app.Guard { return guardOf(v.chip) }

func guardOf(chip string) app.Guard {
	return app.Guard{Card: "EMV chip " + cmp.Or(chip, "without a serial number"), Secret: "secure channel key"}
}

func (v *visit) learn(keyData []byte) { v.chip = cmp.Or(v.chip, chipOf(keyData)) }

// device calls begin when the card has authenticated, before it is changed.
func (v *visit) device(begin func(keyData []byte) error) cps.Device {
	return cps.Device{
		Channel: v.channel, Cipher: v.masters.named.Algorithm, Random: v.run.Random,
		Keys: func(hello scp.Hello) (scp.Keys, error) {
			v.used = v.masters.choose(hello)
			return v.channel.Scheme.Derive(v.used.key, hello.KeyData)
		},
		Begin: func(keyData []byte) error {
			v.learn(keyData)
			if err := v.count(nil); err != nil {
				return err
			}
			err := begin(keyData)
			v.begun = err == nil
			return err
		},
	}
}

// count notes how an authentication ended. The try has been spent by then, so
// it is too late to ask about it.
func (v *visit) count(outcome error) error {
	if v.shy && (outcome != nil || v.suspected) {
		if err := v.run.Vault.Update(func(tx *storage.Tx) error {
			if outcome == nil {
				return suspectTable.Delete(tx, onlySuspect)
			}
			return suspectTable.Put(tx, onlySuspect, v.chip)
		}); err != nil {
			v.run.Warn("The card's authentication could not be recorded: " + err.Error())
		}
	}
	counter := *v.run
	counter.LastTry = true
	return counter.Authenticate(v.guard(), func() error { return outcome })
}

// explain says what a failure of the device means, and what to do.
func (v *visit) explain(err error) error {
	if auth, ok := errors.AsType[*cps.AuthError](err); ok {
		return v.refused(auth)
	}
	status, _ := apdu.StatusOf(err)
	switch {
	case errors.Is(err, cps.ErrPersonalised):
		return issue.Unsuitable("This card is already personalised")
	case errors.Is(err, cps.ErrWrongType), errors.Is(err, cps.ErrOtherCard):
		return unsuitable(err, v.advice(status))
	case errors.Is(err, scp.ErrLevel):
		return &app.Problem{Advice: "Choose a lower security_level in the profile.", Err: err}
	case errors.Is(err, scp.ErrResponseMAC):
		return &app.Problem{Advice: "Do not hand this card out.", Err: fmt.Errorf("%w, and %w", err, app.ErrInDoubt)}
	case err != nil && v.advice(status) != "":
		return &app.Problem{Advice: v.advice(status), Err: err}
	}
	return err
}

// unsuitable keeps the cause's words and status, and lets a batch go on.
func unsuitable(cause error, advice string) error {
	return &app.Problem{Card: app.Unchanged, Advice: cmp.Or(advice, "Use the right card."), Err: unsuitableError{cause}}
}

type unsuitableError struct{ error }

func (e unsuitableError) Unwrap() error      { return e.error }
func (unsuitableError) Is(target error) bool { return target == issue.ErrUnsuitable }

// advice names the setting that most often cures a status word.
func (v *visit) advice(status apdu.Status) string {
	switch {
	case status == apdu.WrongData && !v.channel.DeclareDGIFormat:
		return "Check that DGI against the card's manual. If it was the first, the card may need declare_dgi_format = true in the profile's [channel]."
	case status == apdu.WrongLength:
		return "Check scp03_size in the profile's [channel], or set short_commands = true there."
	case status == apdu.DataNotFound:
		return "Check the profile's key_version. A DGI that only some cards know belongs in may_reject."
	case status == apdu.NotAuthorised && v.begun && v.used.Algorithm == keys.AES:
		return "The card may derive its encryption key differently: check aes_constants and count_data_only in the profile's [channel]."
	case status == apdu.Blocked:
		return "The card has locked itself, and cannot be used."
	}
	return ""
}

// refused counts a failed authentication and calls the key doctor.
func (v *visit) refused(auth *cps.AuthError) error {
	v.learn(auth.Hello.KeyData)
	problem := &app.Problem{Err: v.count(auth.Err)}
	if v.used.key == nil {
		problem.Advice = "Precomputed commands fit one chip, once. Prepare this card's record again, with its present keys and sequence counter."
	} else {
		problem.Advice, problem.Next = v.masters.diagnose(auth.Hello, auth.Err)
	}
	return problem
}
