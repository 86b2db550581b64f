package vault

import (
	"bytes"
	"fmt"
	"time"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/storage"
)

// signedFile is the JSON result of writing or checking a signed file.
type signedFile struct {
	File        string       `json:"file"`
	Purpose     purpose      `json:"purpose"`
	Fingerprint string       `json:"fingerprint"`
	Created     time.Time    `json:"created"`
	After       uint64       `json:"after"`
	Head        storage.Head `json:"head"`
}

func (c cover) result(headline, path string) app.Result {
	result := app.Result{Headline: headline, JSON: app.JSON(signedFile{path, c.Purpose, fingerprint(c.Signer), c.Created, c.After.Seq, c.Head})}
	result.AddFact("File", path)
	result.AddFact("Signed by desk", fingerprint(c.Signer))
	result.AddFact("Signed on", showTime(c.Created))
	switch c.Purpose {
	case historyFile:
		result.AddFact("History", fmt.Sprintf("Entries %d to %d", c.After.Seq+1, c.Head.Seq))
	case checkpointFile:
		result.AddFact("History", fmt.Sprintf("Reaches entry %d", c.Head.Seq))
	}
	if c.Training {
		result.AddFact("Training", "It comes from a training desk")
	}
	return result
}

// signHistory verifies the vault and records the signing before it signs. No signature then covers tampering, and no
// earlier copy of the vault has the head that is signed.
func signHistory(r *app.Run, entry app.Entry, write func(*storage.Tx) error) error {
	if _, err := r.Vault.Verify(); err != nil {
		return err
	}
	if err := r.Record(entry); err != nil {
		return err
	}
	return r.Vault.View(write)
}

func checkpointJob() app.Job {
	return app.Job{
		Command: "audit checkpoint", Title: "Export a checkpoint", Screen: app.SettingsScreen, Group: auditGroup, Roles: app.Administrators,
		Summary: "Writes a small signed file with which to show later that the vault was not swapped for an older copy.",
		Example: "samdesk audit checkpoint march.checkpoint",
		Steps: app.Ask("Where to?", app.Field{
			Name: "file", Kind: app.OutputFile, Label: "Checkpoint file", Positional: true, Default: "samdesk.checkpoint",
			Help: "Keep it away from this computer. It holds no secret.",
		}),
		Do: func(r *app.Run) (app.Result, error) {
			var c cover
			err := signHistory(r, app.Entry{Kind: "audit.checkpoint", Summary: "Signed a checkpoint"}, func(tx *storage.Tx) error {
				c = newCover(r.Desk, tx, checkpointFile)
				return writeSigned(r.Desk, tx, r.In["file"], c, nil)
			})
			if err != nil {
				return app.Result{}, err
			}
			return c.result("The checkpoint is written", r.In["file"]), nil
		},
	}
}

// headAt returns the head that the history had after an entry, or the zero head if it has no such entry.
func headAt(tx *storage.Tx, seq uint64) (head storage.Head, err error) {
	if seq == 0 {
		return head, nil
	}
	err = tx.Chain(seq-1, func(h storage.Head, _ []byte) (bool, error) { head = h; return false, nil })
	return head, err
}

// checkAgainst requires that the vault's history continues the one that a checkpoint signed.
func checkAgainst(d *app.Desk, path string) (cover, error) {
	c, err := readSigned(path, nil, checkpointFile, historyFile)
	if err != nil {
		return c, err
	}
	if !c.Signer.Equal(d.Vault.Identity().Public) {
		return c, fmt.Errorf("%s is from desk %s, and this vault is desk %s", path, fingerprint(c.Signer), fingerprint(d.Vault.Identity().Public))
	}
	return c, d.Vault.View(func(tx *storage.Tx) error {
		head, err := headAt(tx, c.Head.Seq)
		if err != nil || bytes.Equal(head.Hash, c.Head.Hash) {
			return err
		}
		cause := fmt.Errorf("its entry %d is not the one that was signed on %s", c.Head.Seq, showTime(c.Created))
		if head.Seq == 0 {
			cause = fmt.Errorf("its history ends at entry %d, but had reached entry %d on %s", tx.Head().Seq, c.Head.Seq, showTime(c.Created))
		}
		problem := &app.Problem{
			What: "The vault was rolled back to an older copy, or its history was rewritten", Err: cause,
			Advice: "Look for the newer vault before issuing cards or taking payments.",
		}
		last, restored, err := restores.Get(tx, onlyRecord)
		if restored && last.Time.After(c.Created) {
			problem.Advice = "It was restored from a backup on " + showTime(last.Time) + ". If that was meant, export a new checkpoint."
		}
		if err != nil {
			return err
		}
		return problem
	})
}

func exportJob() app.Job {
	return app.Job{
		Command: "audit export", Title: "Export the signed history", Screen: app.SettingsScreen, Group: auditGroup, Roles: app.Administrators,
		Summary: "Writes the history and the till's journal to a signed file, for an auditor or for another desk to merge.",
		Example: "samdesk audit export march.history",
		Steps: app.Ask("Where to?",
			app.Field{
				Name: "file", Kind: app.OutputFile, Label: "History file", Positional: true, Default: "samdesk.history",
				Help: "It is signed, not encrypted: anyone can read it.",
			},
			app.Field{Name: "after", Kind: app.Number, Label: "Start after entry", Optional: true, Advanced: true, Help: "The last entry of an earlier export."},
			app.Field{
				Name: "after-payment", Kind: app.Number, Label: "Start after payment", Optional: true, Advanced: true,
				Help: "The number of an earlier export's last payment. Those before it that were ever in doubt still come.",
			},
		),
		Do: exportHistory,
	}
}

func exportHistory(r *app.Run) (app.Result, error) {
	after := uint64(r.In.Int("after"))
	var start storage.Head
	err := r.Vault.View(func(tx *storage.Tx) (err error) {
		if start, err = headAt(tx, after); err == nil && start.Seq != after {
			err = fmt.Errorf("there is no entry %d: the history ends at entry %d", after, tx.Head().Seq)
		}
		return err
	})
	if err != nil {
		return app.Result{}, err
	}
	var c cover
	err = signHistory(r, app.Entry{Kind: "audit.exported", Summary: "Signed an export of the history"}, func(tx *storage.Tx) error {
		c = newCover(r.Desk, tx, historyFile)
		c.After = start
		return writeSigned(r.Desk, tx, r.In["file"], c, func(add func(line) error) error {
			if err := tx.Chain(after, func(_ storage.Head, entry []byte) (bool, error) { return true, add(line{Entry: entry}) }); err != nil {
				return err
			}
			payments, err := till.Export(tx, uint64(r.In.Int("after-payment")))
			for i := 0; err == nil && i < len(payments); i++ {
				payments[i].Account = "" // the file is not encrypted, and no other desk charges it
				err = add(line{Payment: app.JSON(payments[i])})
			}
			return err
		})
	})
	if err != nil {
		return app.Result{}, err
	}
	return c.result("The signed history is written", r.In["file"]), nil
}

func checkJob() app.Job {
	return app.Job{
		Command: "audit check", Title: "Check a signed history", Screen: app.SettingsScreen, Group: auditGroup, NoVault: true,
		Summary: "Checks the signature and the chain of an exported history or checkpoint. It needs no vault.",
		Example: "samdesk audit check march.history --signer 3F2A-91C4-07BE-55D0-8A13-C6E9-204F-7B68",
		Steps: app.Ask("Which file?",
			app.Field{Name: "file", Kind: app.InputFile, Label: "Signed file", Help: "An exported history or a checkpoint.", Positional: true},
			signerField("What the desk that should have signed it shows when its vault is verified."),
		),
		Do: func(r *app.Run) (app.Result, error) {
			c, err := readSigned(r.In["file"], nil, historyFile, checkpointFile)
			if err == nil {
				err = c.signedBy(r.In["signer"])
			}
			if err != nil {
				return app.Result{}, err
			}
			if r.In["signer"] == "" {
				r.Warn("Anyone can sign a file. It proves something only if this fingerprint is the one you have from the desk itself.")
			}
			return c.result("The file is whole and unchanged since it was signed", r.In["file"]), nil
		},
	}
}
