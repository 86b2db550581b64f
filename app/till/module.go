package till

import (
	"fmt"
	"math"

	"samdesk/app"
	"samdesk/storage"
)

// The groups of the till's jobs in the window.
const (
	shiftGroup = "Shifts"
	booksGroup = "Books"
	rulesGroup = "Limits and blocked cards"
)

// Module offers the till's jobs and its notices.
func Module() app.Module {
	return app.Module{
		Name: "till",
		Jobs: []app.Job{
			balanceJob(), creditJob(), debitJob(), revokeJob(),
			openShiftJob(), closeShiftJob(), shiftReportJob(), shiftListJob(),
			journalJob(), totalsJob(), receiptJob(), decideJob(), settlementJob(),
			blockJob(), unblockJob(), blockedJob(), limitJob(), limitsJob(),
		},
		Notices: notices,
	}
}

func notices(d *app.Desk) ([]app.Notice, error) {
	if !d.May(app.Agents) {
		return nil, nil
	}
	doubts, err := Doubts(d)
	if err != nil {
		return nil, err
	}
	var all []app.Notice
	for _, e := range doubts {
		notice := app.Notice{
			Severity: app.Urgent, Title: "In doubt: " + e.Title(), Text: e.Outcome(),
			Actions: []app.Action{{Label: "Go to the till", Screen: app.TillScreen}, e.Decide()},
		}
		if e.NeedsDecision() {
			notice.Text, notice.Actions = notice.Text+" "+e.Finding.Evidence, notice.Actions[1:]
		}
		all = append(all, notice)
	}
	more, err := view(d, func(tx *storage.Tx) ([]app.Notice, error) { return reminders(d, tx) })
	return append(all, more...), err
}

// reminders are for what an earlier day has left undone.
func reminders(d *app.Desk, tx *storage.Tx) ([]app.Notice, error) {
	var all []app.Notice
	today := dateOf(d.Now())
	open, err := collect(tx, shifts, storage.Range{Tag: tagOpen}, math.MaxInt)
	if err != nil {
		return nil, err
	}
	for _, shift := range open {
		if dateOf(shift.Opened) < today && mayHandle(d, shift) {
			all = append(all, app.Notice{
				Severity: app.Warning, Title: fmt.Sprintf("The shift of %s is still open", shift.Agent),
				Text:    "It began at " + clock(shift.Opened) + ". Count its cash and close it.",
				Actions: []app.Action{{Label: "Close the shift", Command: "shift close", Values: app.Values{"agent": shift.Agent}}},
			})
		}
	}
	unsent, err := collect(tx, journal, storage.Range{Tag: tagUnsent}, 1)
	if len(unsent) > 0 && d.May(app.Administrators) {
		all = append(all, app.Notice{
			Severity: app.Info, Title: "Bank top-ups wait to be collected",
			Text:    "The oldest is from " + dateOf(unsent[0].Time) + ". Export them, and give the file to the bank.",
			Actions: []app.Action{{Label: "Export", Command: "till settlement"}},
		})
	}
	return all, err
}

// Decide is the action with which an administrator settles the entry.
func (e Entry) Decide() app.Action {
	return app.Action{Label: "Decide", Command: "till decide", Values: app.Values{"payment": e.Reference.String()}}
}

// Receipt is the action that saves the entry's receipt.
func (e Entry) Receipt() app.Action {
	payment := e.Reference.String()
	return app.Action{Label: "Save a receipt", Command: "till receipt", Values: app.Values{"payment": payment, "output": "receipt-" + payment + ".pdf"}}
}

// record makes a change and its line of history in one commit, and returns
// that line's summary as the result.
func record(r *app.Run, entry app.Entry, change func(*storage.Tx) error) (app.Result, error) {
	if err := r.Commit(entry, change); err != nil {
		return app.Result{}, err
	}
	return app.Result{Headline: entry.Summary, Facts: entry.Details}, nil
}
