package app

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"samdesk/app/profile"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

var (
	// ErrInDoubt means that a write may or may not have reached the card. The
	// command line exits with 3.
	ErrInDoubt = errors.New("the outcome is in doubt")
	// ErrForbidden means that the operator's role may not do this.
	ErrForbidden = errors.New("your role may not do this")
	// ErrUnconfirmed means that an irreversible step was not confirmed.
	ErrUnconfirmed = errors.New("an irreversible step was not confirmed")
	// ErrLastTry means that one more failure could lock a card. The job goes
	// ahead when it is run again with [Request.LastTry].
	ErrLastTry = errors.New("this would be the last try")
)

// Change says what a failed job did to the card.
type Change int

// What may have become of the card.
const (
	// NoCard is for a problem that does not concern one.
	NoCard Change = iota
	Unchanged
	Changed
	// MaybeChanged makes the problem an [ErrInDoubt].
	MaybeChanged
)

func (c Change) String() string {
	return [...]string{"", "The card was not changed.", "The card was changed.", "The card may have been changed."}[c]
}

// Problem is an error in the operator's terms: what happened, whether the card
// changed, and what to do. What it leaves empty, [Explain] takes from Err.
type Problem struct { //nolint:errname // It is read as "the operator's problem" at every call.
	What   string
	Card   Change
	Advice string
	// Table lists the single faults, such as a list's bad rows.
	Table *Table
	// Next are the steps that the window offers.
	Next []Action
	Err  error
}

func (p *Problem) Error() string { return strings.Join(Explain(p).sentences(), " ") }
func (p *Problem) Unwrap() error { return p.Err }

// Is makes a problem that may have changed the card an [ErrInDoubt].
func (p *Problem) Is(target error) bool { return target == ErrInDoubt && p.Card == MaybeChanged }

// AfterWrite says what became of a card when err ended a write to it: a
// refusal leaves it changed as far as it got, a lost answer leaves it in doubt.
func AfterWrite(err error) Change {
	if unanswered(err) || errors.Is(err, ErrInDoubt) {
		return MaybeChanged
	}
	return Changed
}

// unanswered reports whether an exchange ended without a word from the card.
func unanswered(err error) bool {
	return errors.Is(err, apdu.ErrRemoved) || errors.Is(err, apdu.ErrReset) || errors.Is(err, readers.ErrMute) || errors.Is(err, readers.ErrNoService)
}

// FieldError is a bad answer to one field. The command line exits with 2.
type FieldError struct {
	Field Field
	Err   error
}

func (e *FieldError) Error() string { return e.Field.Label + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// Explanation is any error laid out for the operator, to be shown in the
// order of its fields.
type Explanation struct {
	// What happened, and its Cause where that adds something.
	What, Cause string
	Table       *Table
	Card        Change
	Advice      string
	// Status is the card's status word, or empty.
	Status  string
	InDoubt bool
	Next    []Action
}

// Explain lays an error out. Of nested problems the outermost says what
// happened and what became of the card, and all give their advice.
func Explain(err error) Explanation {
	e := Explanation{InDoubt: errors.Is(err, ErrInDoubt)}
	if faults := profile.Faults(err); len(faults) > 1 {
		err = profileProblem(faults)
	}
	var story, advice []string
	for err != nil {
		var p *Problem
		if !errors.As(err, &p) {
			story = append(story, plainCause(err))
			// Whether a half-written card goes back in is for the job to say.
			if advised := strings.Join(advice, "") != ""; !advised || e.Card != MaybeChanged || !errors.Is(err, apdu.ErrRemoved) {
				advice = append(advice, standardAdvice(err))
			}
			if status, ok := apdu.StatusOf(err); ok {
				e.Status = status.Hex()
			}
			break
		}
		if _, direct := err.(*Problem); !direct { //nolint:errorlint // Only a wrapper's own words are wanted here.
			story = append(story, strings.Trim(strings.Replace(err.Error(), p.Error(), "", 1), ": \n"))
		}
		story, advice, e.Next = append(story, p.What), append(advice, p.Advice), append(e.Next, p.Next...)
		if e.Card == NoCard {
			e.Card = p.Card
		}
		if e.Table == nil {
			e.Table = p.Table
		}
		err = p.Err
	}
	if story = asSentences(story); len(story) > 0 {
		e.What, e.Cause = story[0], strings.Join(story[1:], " ")
	}
	e.Advice = strings.Join(asSentences(advice), " ")
	return e
}

func profileProblem(faults []*profile.Error) *Problem {
	table := &Table{Columns: []string{"Place", "Problem"}}
	for _, fault := range faults {
		table.Add(fmt.Sprint("line ", fault.Line), fault.Cause())
	}
	return &Problem{What: faults[0].Source + " has " + Count(len(faults), "problem"), Table: table}
}

func (e Explanation) sentences() []string {
	parts := []string{e.What, e.Cause, e.Card.String(), e.Advice}
	if e.Status != "" {
		parts = append(parts, "Status word "+e.Status)
	}
	return asSentences(parts)
}

// plainCause is an error's text without the status word, which is shown last.
func plainCause(err error) string {
	switch status, refused := apdu.StatusOf(err); {
	case errors.Is(err, context.Canceled):
		return "Cancelled"
	case refused:
		return strings.ReplaceAll(err.Error(), fmt.Sprintf(" (status %s)", status.Hex()), "")
	}
	return err.Error()
}

func standardAdvice(err error) string {
	switch {
	case errors.Is(err, storage.ErrNoVault):
		return "Create one with `samdesk vault init`, or name another with --vault."
	case errors.Is(err, storage.ErrDamaged):
		return "The file was left as it is. Keep it, and restore the latest good backup (`samdesk vault restore`)."
	case errors.Is(err, storage.ErrSealed), errors.Is(err, ErrForbidden):
		return "Ask an administrator."
	}
	return readers.Advice(err)
}

func asSentences(parts []string) []string {
	var sentences []string
	for _, part := range parts {
		if part = strings.TrimSpace(part); part != "" {
			sentences = append(sentences, Sentence(part))
		}
	}
	return sentences
}

// Sentence gives text a capital and a full stop. A first word that is a name,
// such as a file's, keeps its case.
func Sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if first, size := utf8.DecodeRuneInString(text); size > 0 && !strings.ContainsAny(word, `./\_-`) {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	if text == "" || strings.ContainsAny(text[len(text)-1:], ".?!") {
		return text
	}
	return text + "."
}
