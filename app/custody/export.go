package custody

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/domain/tr31"
)

func exportJob() app.Job {
	generation := generationField()
	generation.Help, generation.Advanced = "The current one, unless you name another.", true
	return app.Job{
		Command: "key export", Title: "Export a key", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Wraps a key in a TR-31 key block for another system.",
		Example: "samdesk key export imk-ac --tr31 zone-key",
		Steps: app.Ask("Export", keyField(),
			keyring.Field("tr31", "Protection key", "The key that you share with the receiver: 3DES makes version B, AES version D.", keyring.KBPK),
			app.Field{Name: "final", Label: "The receiver may not pass it on", Help: "Marks the block as not exportable.", Kind: app.Switch},
			app.Field{Name: "output", Label: "Also save as", Help: "A text file for the block.", Kind: app.OutputFile, Optional: true, Advanced: true},
			generation,
			app.Field{
				Name: "optional", Label: "Optional blocks", Help: "Each as ID=data, such as LB=Staff cards.", Multiple: true, Optional: true, Advanced: true,
				Check: func(value string, _ app.Values) error {
					if strings.Index(value, "=") != 2 {
						return errors.New("write two letters or digits, = and the data, such as LB=Staff cards")
					}
					return nil
				},
			},
		),
		Plan: planExport,
	}
}

// parcel is a key block, and what it was made of.
type parcel struct {
	Block string       `json:"block"`
	Key   keyring.Info `json:"key"`
	KBPK  keyring.Info `json:"kbpk"`

	warnings []string
}

func planExport(r *app.Run) (*app.Plan, error) {
	p, err := wrap(r)
	if err != nil {
		return nil, &app.Problem{What: fmt.Sprintf("The key %q cannot be exported", r.In["name"]), Err: err}
	}
	facts := append(p.Key.Facts(),
		app.Fact{Name: "Protection key", Value: fmt.Sprintf("%s (%s, check value %s)", p.KBPK.Name, p.KBPK.Cipher(), p.KBPK.KCV)},
		app.Fact{Name: "Block header", Value: p.Block[:headerSize]},
	)
	return &app.Plan{
		Summary: "Whoever has the protection key can take the key out of this block.",
		Facts:   facts, Warnings: p.warnings, Sensitive: true, Button: "Export the key",
		Do: func() (app.Result, error) {
			// History has it before the block can leave.
			entry := app.Entry{Kind: "key.exported", Summary: fmt.Sprintf("Key %s exported under %s", p.Key.Name, p.KBPK.Name), Details: facts}
			if err := r.Record(entry); err != nil {
				return app.Result{}, err
			}
			result := app.Result{Headline: "Key " + p.Key.Name + " exported", Facts: facts, Text: p.Block, JSON: app.JSON(p)}
			if r.In["output"] == "" {
				return result, nil
			}
			return result, r.WriteFile(r.In["output"], func(w io.Writer) error {
				_, err := fmt.Fprintln(w, p.Block)
				return err
			})
		},
	}, nil
}

const headerSize = 16

func wrap(r *app.Run) (p parcel, err error) {
	all, err := historyOf(r)
	if err != nil {
		return p, err
	}
	key, info, err := keyring.OpenSecret(r.Desk, r.In["name"], all.newest().Usage, r.In.Int("generation"))
	switch {
	case errors.Is(err, keyring.ErrInHSM):
		return p, keyring.ErrInHSM
	case err != nil:
		return p, err
	case info.NotExportable:
		return p, errors.New("it is marked as not exportable")
	}
	p.Key = info
	var kbpk keys.Key
	if kbpk, p.KBPK, err = keyring.Open(r.Desk, r.In["tr31"], keyring.KBPK, keyring.Current); err != nil {
		return p, err
	}
	if err := p.KBPK.MayWrap(); err != nil {
		return p, err
	}
	if p.KBPK.Name == info.Name && p.KBPK.Generation == info.Generation {
		return p, errors.New("a key cannot protect itself")
	}
	if secret, ok := kbpk.(keys.Secret); ok && !r.Training && keyring.Flaw(secret) != "" {
		p.warnings = []string{"The protection key " + keyring.Flaw(secret) + ", so this block protects nothing."}
	}
	p.Block, err = tr31.Wrap(r.Random, kbpk, headerFor(r, info), key)
	return p, err
}

func headerFor(r *app.Run, key keyring.Info) tr31.Header {
	header := key.Header(r.Desk)
	if r.In.Bool("final") {
		header.Exportability = tr31.NotExportable
	}
	for _, text := range r.In.List("optional") {
		id, data, _ := strings.Cut(text, "=")
		header.Optional = append(header.Optional, tr31.Optional{ID: id, Data: data})
	}
	return header
}
