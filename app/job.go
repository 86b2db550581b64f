package app

import "strings"

// Screen is a place in the window's sidebar.
type Screen string

// The screens.
const (
	DeskScreen     Screen = "Desk"
	IssueScreen    Screen = "Issue cards"
	TillScreen     Screen = "Till"
	SAMsScreen     Screen = "SAMs"
	KeysScreen     Screen = "Keys"
	HistoryScreen  Screen = "History"
	ToolsScreen    Screen = "Tools"
	SettingsScreen Screen = "Settings"
)

// Job is one thing that an operator can do: a wizard in the window and a
// command on the command line. It has either Plan or Do.
type Job struct {
	// Command is its words on the command line, such as "key import". It may
	// be the start of another job's.
	Command string
	// Title starts with a verb; Summary is one sentence in the operator's words.
	Title, Summary string
	// Example is a whole command line, starting with "samdesk".
	Example string
	// Screen is where the window lists the job, under the heading Group. A
	// job without one is reached through an [Action] or the command line.
	Screen Screen
	Group  string
	// Roles may run the job; none means everyone.
	Roles []Role
	// NoVault jobs also run on a locked desk, and the command line opens no
	// vault for them.
	NoVault bool
	Steps   []Step

	// Plan checks all that can be checked and changes nothing. It may read cards.
	Plan func(*Run) (*Plan, error)
	// Do carries out a job that needs no review page.
	Do func(*Run) (Result, error)
}

// Step is one page of a wizard. A step whose fields are all hidden is skipped.
type Step struct {
	Title string
	// Text is shown above the fields.
	Text   string
	Fields []Field
}

// Fields returns the fields of all steps.
func (j Job) Fields() []Field {
	var fields []Field
	for _, step := range j.Steps {
		fields = append(fields, step.Fields...)
	}
	return fields
}

// Ask returns a single step, for a job that needs no more.
func Ask(title string, fields ...Field) []Step { return []Step{{Title: title, Fields: fields}} }

// Action is a next step that the window offers as a button: a job with some
// of its fields filled in or, without a Command, a screen.
type Action struct {
	Label   string
	Command string
	Values  Values
	Screen  Screen
}

// Plan is what a job will do, in plain words, and the means to do it.
type Plan struct {
	Summary string
	Facts   []Fact
	// Table previews the rows or keys concerned.
	Table    *Table
	Warnings []string
	// Assumes lists the assumptions that the job rests on. Each becomes a
	// warning until it has been used once outside training.
	Assumes []Assumption
	// Irreversible steps are each confirmed by themselves.
	Irreversible []Irreversible
	// Sensitive marks key export, key destruction and irreversible SAM steps,
	// for which the policy may require a second administrator.
	Sensitive bool
	// Button labels the button that starts the job, such as "Issue 3 cards".
	Button string

	// Do carries the plan out. It may return a partial result with an error.
	Do func() (Result, error)

	needsSecond bool
}

// Irreversible is a step that cannot be undone.
type Irreversible struct {
	// What is a sentence that names the step and its consequence.
	What string
	// Implied says that the step is the command's own purpose, so that a
	// script needs no --yes for it.
	Implied bool
}

// AddFact adds a line to the review page.
func (p *Plan) AddFact(name, value string) { p.Facts = append(p.Facts, Fact{Name: name, Value: value}) }

// Confirm adds an irreversible step that always needs confirming.
func (p *Plan) Confirm(what string) {
	p.Irreversible = append(p.Irreversible, Irreversible{What: what})
}

// NeedsSecondAdministrator reports whether [Consent] must name one.
func (p *Plan) NeedsSecondAdministrator() bool { return p.needsSecond }

// NeedsReview reports whether there is anything to show before the job runs.
func (p *Plan) NeedsReview() bool {
	return p.Summary != "" || p.Table != nil || p.needsSecond || len(p.Facts)+len(p.Warnings)+len(p.Irreversible) > 0
}

// Values are the answers to a job's fields, by name. They may hold secrets.
type Values map[string]string

// On is the value of a [Switch] that is set.
const On = "true"

// Bool returns a [Switch]'s value.
func (v Values) Bool(name string) bool { return v[name] == On }

// List returns the values of a field that takes several.
func (v Values) List(name string) []string {
	if v[name] == "" {
		return nil
	}
	return strings.Split(v[name], "\n")
}
