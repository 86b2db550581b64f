package keyring

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/internal/textfile"
	"samdesk/domain/keys"
	"samdesk/domain/tr31"
)

func kbpkField() app.Field {
	return Field("tr31", "Protection key", "The key block protection key (usage kbpk) that you share with the sender of a TR-31 key block.", KBPK)
}

// unwrapJob is `key import --tr31` as a wizard of its own.
func unwrapJob() app.Job {
	return app.Job{
		Command: "key unwrap", Title: "Import a key block", Screen: app.KeysScreen, Group: "Add a key", Roles: app.Administrators,
		Summary: "Saves a key that you were sent in a TR-31 key block.",
		Example: "samdesk key unwrap imk-ac --usage imk-ac --tr31 zone-key < block.txt",
		Steps: []app.Step{
			{Title: "Key", Fields: []app.Field{NameField(), usageField(usages), IDField(), NextField(), NotExportableField()}},
			{Title: "Key block", Fields: []app.Field{
				kbpkField(),
				{Name: "value", Label: "Key block", Help: "Version A, B, C or D. Paste all of it.", Kind: app.Secret, Stdin: true, Hint: blockHint},
				KCVField("kcv", "Expected check value"),
			}},
		},
		Plan: planUnwrap,
	}
}

func blockHint(value string, _ app.Values) string {
	h, err := tr31.ParseHeader(blockIn(value))
	if err != nil {
		return app.Sentence(err.Error())
	}
	return fmt.Sprintf("Version %c, TR-31 usage %s, mode %c, exportability %c.", h.Version, h.Usage, h.Mode, h.Exportability)
}

// blockIn undoes the line breaks that e-mail puts in a key block. Spaces are
// dropped too, unless the block's length shows that they are a part of it.
func blockIn(value string) string {
	text, err := textfile.Unicode([]byte(value))
	if err != nil {
		return value
	}
	block := strings.ReplaceAll(strings.TrimSpace(text), "\n", "")
	if _, err := tr31.ParseHeader(block); err != nil {
		return strings.Join(strings.Fields(text), "")
	}
	return block
}

func planUnwrap(r *app.Run) (*app.Plan, error) {
	draft, weaker, err := unwrap(r)
	if err != nil {
		return nil, &app.Problem{What: "The key block cannot be imported", Err: err, Advice: "Nothing was saved."}
	}
	plan, err := draft.Plan(r)
	if err == nil && weaker {
		plan.Warnings = append(plan.Warnings, "The key came under a weaker protection key, and is only as safe as that one.")
	}
	return plan, err
}

func unwrap(r *app.Run) (draft Draft, weaker bool, err error) {
	kbpk, header, key, err := unwrapUnder(r.Desk, r.In["tr31"], blockIn(r.In["value"]))
	if err != nil {
		return draft, false, err
	}
	if wanted := keys.Algorithm(r.In["algorithm"]); wanted != "" && wanted != key.Algorithm() {
		return draft, false, fmt.Errorf("it holds a key for the algorithm %s, not %s", key.Algorithm(), wanted)
	}
	if !r.Training && slices.Contains(header.Optional, trainingMark) {
		return draft, false, errors.New("it was made on a training desk, whose keys are no secret")
	}
	draft = DraftOf(r.In, "imported in a key block under "+r.In["tr31"], key)
	draft.NotExportable = draft.NotExportable || header.Exportability != tr31.Exportable && header.Exportability != tr31.Sensitive
	if draft.block, err = bindingOf(header, draft.Usage); err != nil {
		return draft, false, err
	}
	return draft, tr31.Strength(kbpk) < tr31.Strength(key), ExpectKCV(key, r.In["kcv"])
}

// unwrapUnder tries the protection key's generations from the newest, since a
// block may have been on its way during a rotation.
func unwrapUnder(d *app.Desk, name, block string) (kbpk keys.Key, header tr31.Header, key keys.Secret, err error) {
	generations, err := Generations(d, name)
	if err != nil {
		return nil, header, key, err
	}
	err = fmt.Errorf("the key %q has no generation in use", name)
	for _, g := range slices.Backward(generations) {
		if g.State != Active && g.State != VerifyOnly {
			continue
		}
		if err = g.mayUnwrap(); err != nil {
			continue
		}
		if kbpk, _, err = Open(d, name, KBPK, g.Generation); err == nil {
			header, key, err = tr31.Unwrap(kbpk, block)
		}
		if !errors.Is(err, tr31.ErrAuthentication) {
			break
		}
	}
	return kbpk, header, key, err
}
