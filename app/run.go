package app

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"

	"samdesk/domain/apdu"
	"samdesk/storage"
)

// Request is an operator's wish to run a job.
type Request struct {
	In Values
	// Listen receives the job's events, one at a time, on the job's goroutines.
	Listen func(Event)
	// Trace asks for an event for each APDU.
	Trace bool
	// Attended says that someone is there to swap a card that is not suitable.
	Attended bool
	// LastTry allows an authentication that could lock the card.
	LastTry bool
}

// Consent is the operator's answer to a plan.
type Consent struct {
	// Confirmed says that each irreversible step has been confirmed.
	Confirmed bool
	// SecondAdministrator is needed where the plan says so.
	SecondAdministrator, SecondPassphrase string
}

// EventKind is what an [Event] tells.
type EventKind int

// The kinds of event.
const (
	// Said is a line of progress.
	Said EventKind = iota
	Warned
	// Prompted tells the operator what to do now at Reader; empty text ends the prompt.
	Prompted
	// Counted sets the progress to Done of Total.
	Counted
	Traced
)

// Event is news from a running job.
type Event struct {
	Kind        EventKind
	Text        string
	Reader      string
	Done, Total int
	Trace       apdu.TraceLine
}

// Run is one run of a job, and the job's means to reach cards and the
// operator. It has no way to ask a question: all input is gathered before a
// card is taken. Its methods are safe for concurrent use.
type Run struct {
	*Desk
	Request
	Job Job

	ctx    context.Context
	shared *runState
}

type runState struct {
	events      sync.Mutex
	keysChanged atomic.Bool
	approved    atomic.Bool
}

// Start begins a run, which continues with [Run.Review] and [Run.Carry].
// Ending ctx cancels it between cards.
func (d *Desk) Start(ctx context.Context, job Job, request Request) *Run {
	in := Values{}
	maps.Copy(in, request.In)
	request.In = in
	return &Run{Desk: d, Request: request, Job: job, ctx: ctx, shared: new(runState)}
}

// Perform runs the job with that command from start to end, on consent given
// beforehand. It is for programs, tests and training.
func (d *Desk) Perform(ctx context.Context, command string, request Request, consent Consent) (Result, error) {
	job, ok := d.Catalog.Job(command)
	if !ok {
		return Result{}, fmt.Errorf("there is no job %q", command)
	}
	run := d.Start(ctx, job, request)
	plan, err := run.Review()
	if err != nil {
		return Result{}, err
	}
	return run.Carry(plan, consent)
}

// Review checks the operator's role and answers, and returns the job's plan.
func (r *Run) Review() (*Plan, error) {
	if err := r.Permit(r.Job); err != nil {
		return nil, err
	}
	if err := r.settleValues(); err != nil {
		return nil, err
	}
	replaced, err := r.guardOutputs()
	if err != nil {
		return nil, err
	}
	plan := &Plan{Do: func() (Result, error) { return r.Job.Do(r) }}
	if r.Job.Plan != nil {
		if plan, err = r.Job.Plan(r); err != nil {
			return nil, err
		}
	}
	plan.Irreversible = append(plan.Irreversible, replaced...)
	if plan.Assumes, err = r.Unacknowledged(plan.Assumes); err != nil {
		return nil, err
	}
	for _, assumption := range plan.Assumes {
		plan.Warnings = append(plan.Warnings, assumption.Warning())
	}
	if plan.Sensitive && r.Vault != nil {
		policy, err := r.Policy()
		if err != nil {
			return nil, err
		}
		plan.needsSecond = policy.SecondAdministrator
		do := plan.Do
		plan.Do = func() (Result, error) {
			if err := r.PermitSensitive(); err != nil {
				return Result{}, err
			}
			return do()
		}
	}
	return plan, nil
}

// Permit returns why the operator may not run a job, or nil.
func (d *Desk) Permit(job Job) error {
	switch {
	case d.Vault == nil && job.NoVault:
		return nil
	case d.Vault == nil:
		return errors.New("the vault is locked")
	case !d.May(job.Roles):
		return fmt.Errorf("%w: %s is an %s, and %q is not among that role's jobs", ErrForbidden, d.User, d.Role(), job.Title)
	}
	return nil
}

func (r *Run) settleValues() error {
	fields := r.Job.Fields()
	for _, field := range fields {
		if field.Kind == Text || field.Kind == Number {
			r.In[field.Name] = strings.TrimSpace(r.In[field.Name])
		}
		if r.In[field.Name] == "" && field.Kind != OutputFile {
			r.In[field.Name] = field.Initial(r.Desk)
		}
	}
	for _, field := range fields {
		if !field.Shown(r.Desk, r.In) {
			delete(r.In, field.Name)
		} else if err := field.Validate(r.Desk, r.In); err != nil {
			return &FieldError{Field: field, Err: err}
		}
	}
	return nil
}

// Carry carries out a plan that [Run.Review] returned.
func (r *Run) Carry(plan *Plan, consent Consent) (Result, error) {
	if len(plan.Irreversible) > 0 && !consent.Confirmed {
		return Result{}, ErrUnconfirmed
	}
	if plan.needsSecond {
		if err := r.approve(consent); err != nil {
			return Result{}, err
		}
	}
	if err := r.Acknowledge(plan.Assumes); err != nil {
		return Result{}, err
	}
	result, err := plan.Do()
	for _, module := range r.Catalog {
		if module.After != nil && r.Vault != nil {
			if err := module.After(r); err != nil {
				r.Warn(err.Error())
			}
		}
	}
	return result, err
}

func (r *Run) approve(consent Consent) error {
	name := consent.SecondAdministrator
	if name == "" || storage.SameOperator(name, r.User) {
		return needsSecond()
	}
	role, err := r.Vault.CheckOperator(name, consent.SecondPassphrase)
	if err != nil {
		return fmt.Errorf("second administrator: %w", err)
	}
	if role != Administrator {
		return fmt.Errorf("%s is an %s and cannot approve this: it needs a second administrator", name, role)
	}
	if err := r.Record(Entry{Kind: "operator.approved", Summary: name + " approved: " + r.Job.Title}); err != nil {
		return err
	}
	r.shared.approved.Store(true)
	return nil
}

func needsSecond() error {
	return &Problem{
		What:   "This step needs a second administrator",
		Advice: "Have another administrator give their name and passphrase (--second-user, --second-passphrase-file).",
	}
}

// PermitSensitive returns why this run may not take a step such as destroying
// a key, or nil. It takes an administrator and, where the policy says so, the
// second one that [Run.Carry] has checked.
func (r *Run) PermitSensitive() error {
	if !r.May(Administrators) {
		return ErrForbidden
	}
	policy, err := r.Policy()
	if err == nil && policy.SecondAdministrator && !r.shared.approved.Load() {
		return needsSecond()
	}
	return err
}

// Context ends when the operator cancels.
func (r *Run) Context() context.Context { return r.ctx }

// WithContext returns the same run under a narrower context.
func (r *Run) WithContext(ctx context.Context) *Run {
	narrowed := *r
	narrowed.ctx = ctx
	return &narrowed
}

// NoteKeyChange has the vault backed up when the job ends.
func (r *Run) NoteKeyChange() { r.shared.keysChanged.Store(true) }

// KeysChanged reports whether [Run.NoteKeyChange] was called.
func (r *Run) KeysChanged() bool { return r.shared.keysChanged.Load() }

// Say reports a step of the job.
func (r *Run) Say(text string) { r.emit(Event{Kind: Said, Text: text}) }

// Warn reports something that the operator should know; the job goes on.
func (r *Run) Warn(text string) { r.emit(Event{Kind: Warned, Text: text}) }

// Progress reports how much is done.
func (r *Run) Progress(done, total int) { r.emit(Event{Kind: Counted, Done: done, Total: total}) }

func (r *Run) emit(event Event) {
	if r.Listen == nil {
		return
	}
	r.shared.events.Lock()
	defer r.shared.events.Unlock()
	r.Listen(event)
}
