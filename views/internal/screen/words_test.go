package screen

import (
	"slices"
	"testing"

	"samdesk/app"
)

func TestMessagesNameTasksAndNotCommands(t *testing.T) {
	c := &Context{Desk: &app.Desk{Catalog: app.Catalog{{Jobs: []app.Job{{Command: "acos inject", Title: "Inject keys"}}}}}}
	for message, want := range map[string]string{
		"Use `samdesk acos inject`.":                "Use “Inject keys”.",
		"Use `samdesk acos inject --key 3` first.":  "Use “Inject keys” first.",
		"Update the SAM (`samdesk acos inject`).":   "Update the SAM.",
		"Give a reason (--reason) to destroy it.":   "Give a reason to destroy it.",
		"Run `samdesk --training --fresh` to reset": "Run “samdesk --training --fresh” to reset",
	} {
		if got := c.ForWindow(message); got != want {
			t.Errorf("%q became %q", message, got)
		}
	}
}

func TestColumnNamesBecomeHeadings(t *testing.T) {
	got := headings([]string{"Row", "pan", "bank_account", "état", ""})
	if !slices.Equal(got, []string{"Row", "Card number", "Bank account", "État", ""}) {
		t.Errorf("the headings are %q", got)
	}
}
