package custody

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// noticeDays is how long before a rotation date the Desk announces it.
const noticeDays = 30

const never = "none"

func scheduleJob() app.Job {
	return app.Job{
		Command: "key schedule", Title: "Set a rotation date", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: fmt.Sprintf("Has the Desk remind you to rotate a key, from %d days before.", noticeDays),
		Example: "samdesk key schedule imk-ac --date 2029-11-30",
		Steps: app.Ask("Date", keyField(), app.Field{
			Name: "date", Label: "Rotate by", Help: `A day such as 2029-11-30, or "none". The key keeps working after it.`,
			Check: func(value string, _ app.Values) error {
				if _, err := time.Parse(time.DateOnly, value); err != nil && value != never {
					return errors.New(`write a real day as year-month-day, such as 2029-11-30, or "none"`)
				}
				return nil
			},
		}),
		Do: func(r *app.Run) (app.Result, error) {
			all, err := historyOf(r)
			if err != nil {
				return app.Result{}, err
			}
			key, day, outcome := all.newest(), r.In["date"], " is to be rotated by "+r.In["date"]
			if day == never {
				day, outcome = "", " has no rotation date"
			}
			if err := keyring.Schedule(r, key, day); err != nil {
				return app.Result{}, err
			}
			return resultFor(r, key, "the key "+key.Name+outcome)
		},
	}
}

// scheduled returns the keys whose newest generation is in use and has a date.
func scheduled(list []keyring.Info) []keyring.Info {
	var found []keyring.Info
	for i, key := range list {
		newest := i+1 == len(list) || list[i+1].Name != key.Name
		if newest && key.RotateBy != "" && key.State != keyring.Retired {
			found = append(found, key)
		}
	}
	return found
}

func rotationNotices(d *app.Desk, list []keyring.Info) []app.Notice {
	if !d.May(app.Administrators) {
		return nil
	}
	today, soon := d.Now().Format(time.DateOnly), d.Now().AddDate(0, 0, noticeDays).Format(time.DateOnly)
	var notices []app.Notice
	for _, key := range scheduled(list) {
		if key.RotateBy > soon {
			continue
		}
		name := app.Values{"name": key.Name}
		notice := app.Notice{
			Severity: app.Info, Title: "Key " + key.Name + " is due for rotation", Text: "Its rotation date is " + key.RotateBy + ".",
			Actions: []app.Action{{Label: "Rotate it", Command: "key rotate", Values: name}, {Label: "Change the date", Command: "key schedule", Values: name}},
		}
		if key.Usage == keyring.SAM || key.Usage == keyring.Other {
			notice.Actions[0] = app.Action{Label: "See what depends on it", Command: "key show", Values: name}
		}
		if key.RotateBy < today {
			notice.Severity, notice.Title = app.Warning, "Key "+key.Name+" is overdue for rotation"
			notice.Text = "Its rotation date was " + key.RotateBy + ". It keeps working meanwhile."
		}
		notices = append(notices, notice)
	}
	return notices
}

func rotateJob() app.Job {
	id := keyring.IDField()
	id.Help = "The new generation's, in hex. A KMC may keep the one it has; a transport key may not."
	return app.Job{
		Command: "key rotate", Title: "Rotate a key", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Generates a key's next generation, and makes the older ones verify-only.",
		Example: "samdesk key rotate imk-ac",
		Steps:   app.Ask("Key", keyField(), id),
		Plan:    planRotate,
	}
}

func planRotate(r *app.Run) (*app.Plan, error) {
	all, err := historyOf(r)
	if err != nil {
		return nil, err
	}
	last := all.newest()
	if last.Usage == keyring.SAM {
		return nil, &app.Problem{
			What:   fmt.Sprintf("The key %q is rotated together with its SAMs", last.Name),
			Advice: "Use the rotation wizard under SAMs, which also brings the new generation to them.",
		}
	}
	if last.Usage == keyring.Other {
		return nil, &app.Problem{What: fmt.Sprintf("The key %q is only kept here", last.Name), Advice: "Import its next generation from a key block (--next)."}
	}
	id := cmp.Or(keyring.IDOf(r.In), last.ID)
	if last.Usage == keyring.Transport && id != "" && slices.ContainsFunc(all, func(g keyring.Info) bool { return g.ID == id }) {
		return nil, &app.FieldError{Field: keyring.IDField(), Err: errors.New("batch files name their transport key by it, so each generation needs a new one")}
	}
	key, err := keys.Generate(r.Random, last.Algorithm, last.Size)
	if err != nil {
		return nil, err
	}
	dependants, err := r.Dependants(last.Name)
	if err != nil {
		return nil, err
	}
	draft := keyring.Draft{Name: last.Name, Usage: last.Usage, ID: id, Origin: "generated", Key: key, Next: true}
	plan := &app.Plan{
		Summary: fmt.Sprintf("A random generation %d becomes the one for new work. The older ones become verify-only.", last.Generation+1),
		Facts:   last.Facts(), Table: dependantsTable(dependants), Button: "Rotate the key",
		Warnings: []string{"Whoever shares this key with you needs the new generation before you use it: " + partners[last.Usage] + "."},
	}
	var at *keyring.Location
	if last.HSM != nil {
		at = &keyring.Location{Token: last.HSM.Token, Object: objectLabel(last.Name, last.Generation+1)}
		if err := at.CheckFree(r.Desk); err != nil {
			return nil, err
		}
		draft.Origin = generatedInHSM
		plan.Warnings = append(plan.Warnings, "It is generated in the HSM, so Samdesk cannot export it. To share it, add it by a ceremony instead, and then move it.")
	}
	plan.Do = func() (app.Result, error) { return rotate(r, draft, at, all) }
	return plan, nil
}

var partners = map[string]string{
	keyring.KMC:       "the maker of your blank cards, and those in stock will not open until they have it",
	keyring.Transport: "the desk or bureau that reads your batch files",
	keyring.IMKAC:     "the system that authorises the cards' transactions",
	keyring.IMKSMI:    "the system that sends scripts to the cards",
	keyring.IMKSMC:    "the system that sends scripts to the cards",
	keyring.Purse:     "every other till, in a new package. Purses get it when they are re-keyed",
	keyring.KBPK:      "the other end of your key blocks",
}

func rotate(r *app.Run, draft keyring.Draft, at *keyring.Location, older history) (result app.Result, err error) {
	var next keyring.Info
	if at != nil {
		if next, err = draft.GenerateInHSM(r, *at); err != nil {
			return result, err
		}
	}
	err = r.Vault.Update(func(tx *storage.Tx) (err error) {
		if at == nil {
			next, err = draft.SaveIn(r, tx)
		}
		for _, g := range older {
			if err == nil && g.State == keyring.Active {
				err = keyring.SetState(r, tx, g.Name, g.Generation, keyring.VerifyOnly)
			}
		}
		return err
	})
	if err != nil {
		return result, err
	}
	result, err = resultFor(r, next, fmt.Sprintf("the key %s is now at generation %d", next.Name, next.Generation))
	name := app.Values{"name": next.Name}
	result.Next = []app.Action{{Label: "Set its rotation date", Command: "key schedule", Values: name}}
	if at == nil && !next.NotExportable {
		result.Next = append(result.Next, app.Action{Label: "Export it", Command: "key export", Values: name})
	}
	return result, err
}

func rotationsJob() app.Job {
	return app.Job{
		Command: "key rotations", Title: "See all rotations", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Shows how far each change of keys has come in every card system, and the dates ahead.",
		Example: "samdesk key rotations --json",
		Do:      rotations,
	}
}

func rotations(r *app.Run) (app.Result, error) {
	all, err1 := r.Rotations()
	list, err2 := keyring.List(r.Desk)
	dates := scheduled(list)
	slices.SortStableFunc(dates, func(a, b keyring.Info) int { return cmp.Compare(a.RotateBy, b.RotateBy) })
	for _, key := range dates {
		status := fmt.Sprintf("Generation %d is to be replaced by %s", key.Generation, key.RotateBy)
		if key.RotateBy < r.Now().Format(time.DateOnly) {
			status = fmt.Sprintf("Overdue: generation %d was to be replaced by %s", key.Generation, key.RotateBy)
		}
		all = append(all, app.Rotation{System: "Rotation date", Subject: key.Name, Status: status})
	}
	result := app.Result{Headline: "No SAM or card is behind", Table: &app.Table{Columns: []string{"System", "Keys", "Status", "Behind"}}, JSON: app.JSON(all)}
	unfinished := 0
	for _, rotation := range all {
		result.Table.Add(rotation.System, rotation.Subject, rotation.Status, strconv.Itoa(rotation.Behind))
		unfinished += min(rotation.Behind, 1)
	}
	if unfinished > 0 {
		result.Headline = app.Count(unfinished, "unfinished rotation")
	}
	return result, errors.Join(err1, err2)
}
