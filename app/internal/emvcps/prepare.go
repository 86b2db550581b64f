package emvcps

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/domain/cps"
	"samdesk/domain/keys"
)

func prepareJob() app.Job {
	return app.Job{
		Command: "prepare", Title: "Prepare a batch file", Screen: app.IssueScreen, Group: batchGroup, Roles: app.Issuers,
		Summary: "Turns a list into an EMV CPS file (Table 3-8) for a bureau or another desk.",
		Example: "samdesk prepare --profile staff-card.toml --input staff.csv --output staff.cps",
		Steps: []app.Step{
			{Title: "Product", Fields: []app.Field{product.Field(product.Is[cardProduct])}},
			{Title: "List", Text: "Every row is checked before the file is written.", Fields: issue.ListFields()},
			{Title: "File", Fields: []app.Field{
				{Name: "output", Label: "Batch file", Help: "The file to write.", Kind: app.OutputFile, Default: "batch.cps"},
			}},
		},
		Plan: planPrepare,
	}
}

// preparation is the writing of one batch file.
type preparation struct {
	run     *app.Run
	record  func(issue.Item) (cps.Record, error)
	encoder *cps.Encoder
	// prefix begins each CRN, so that they differ between files.
	prefix string
}

func planPrepare(r *app.Run) (*app.Plan, error) {
	p, _, err := product.OpenAs[cardProduct](r, app.ForPrepare, "an EMV card")
	if err != nil {
		return nil, err
	}
	preparer, err := p.Open(r.Desk)
	if err != nil {
		return nil, err
	}
	plan := &app.Plan{Button: "Write the file", Assumes: append(p.Assumptions(app.ForPrepare), fileLayout)}
	job, err := p.preparation(r, plan, preparer)
	if err != nil {
		return nil, err
	}
	items, err := issue.ReadList(r, plan, keyedProduct{p, preparer})
	if err == nil && len(items) > 0 && p.Channel.Method == cps.Direct {
		err = reviewRow(plan, preparer, items[0])
	}
	if err != nil {
		return nil, err
	}
	path := r.In["output"]
	plan.Summary = fmt.Sprintf("%s of %s will be written to %s. Keys and PINs are encrypted, but names and card numbers are readable.",
		app.Count(len(items), "record"), p.Name(), filepath.Base(path))
	plan.AddFact("File", path)
	plan.Do = func() (app.Result, error) {
		defer preparer.GenerateAhead(len(items))()
		if err := r.WriteFile(path, func(w io.Writer) error { return job.write(w, items) }); err != nil {
			return app.Result{}, err
		}
		result := app.Result{
			Headline: app.Count(len(items), "record") + " written to " + filepath.Base(path), Facts: plan.Facts,
			JSON: app.JSON(prepared{File: path, Records: len(items)}),
			Next: []app.Action{
				{Label: "Issue from it", Command: "issue", Values: app.Values{"profile": r.In["profile"], "batch": path}},
				{Label: "Look inside", Command: "batch view", Values: app.Values{"file": path, "mic": p.File.MIC}},
			},
		}
		return result, r.Record(app.Entry{Kind: "batch.prepared", Summary: p.Name() + ": " + result.Headline, Details: plan.Facts})
	}
	return plan, nil
}

type prepared struct {
	File    string `json:"file"`
	Records int    `json:"records"`
}

func (p cardProduct) preparation(r *app.Run, plan *app.Plan, preparer *emvprofile.Preparer) (*preparation, error) {
	if len(p.File.TransportKeys) == 0 {
		return nil, p.document.Fault("file", errors.New("to prepare a batch file, the profile needs a transport_key under [file]"))
	}
	cipher, err := p.cardCipher(r.Desk, plan)
	if err != nil {
		return nil, err
	}
	job := &preparation{run: r}
	if job.encoder, err = cps.NewEncoder(p.File, cipher, transportByName(r.Desk)); err != nil {
		return nil, p.document.Fault("file", err)
	}
	if job.record, err = p.recordMaker(r.Desk, preparer); err != nil {
		return nil, err
	}
	prefix := make([]byte, 4)
	if _, err := io.ReadFull(r.Random, prefix); err != nil {
		return nil, err
	}
	job.prefix = fmt.Sprintf("%X-", prefix)

	if err := reviewTransportKeys(r.Desk, plan, p.File.TransportKeys); err != nil {
		return nil, err
	}
	plan.AddFact("For cards with", map[keys.Algorithm]string{keys.TDES: "SCP02", keys.AES: "SCP03"}[cipher])
	if p.Channel.Method == cps.Direct {
		plan.AddFact("Method", "Direct: the commands are precomputed")
		plan.Assumes = append(plan.Assumes, channelAssumptions(p.Channel.Scheme, cipher)...)
	}
	return job, nil
}

// cardCipher is the KMC's. A desk that only prepares need not have that key, and
// then goes by the transport key's.
func (p cardProduct) cardCipher(d *app.Desk, plan *app.Plan) (keys.Algorithm, error) {
	info, err := keyring.Describe(d, p.Channel.KMC, keyring.KMC, keyring.Current)
	if errors.Is(err, keyring.ErrNotFound) {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("The vault has no key %q, so the cards are taken to use the transport key's cipher.", p.Channel.KMC))
		info, err = keyring.Describe(d, p.File.TransportKeys[0].Name, keyring.Transport, keyring.Current)
	}
	if err != nil {
		return "", p.document.Fault("channel.kmc", err)
	}
	return info.Algorithm, p.CheckKMC(info.Algorithm, info.Size)
}

// share is how many rows one core encodes between two writes.
const share = 256

// write encodes the rows on all cores, a few at a time, and writes them in order.
func (p *preparation) write(w io.Writer, items []issue.Item) error {
	cores := runtime.GOMAXPROCS(0)
	parts, errs := make([][]byte, cores), make([]error, cores)
	done := 0
	for round := range slices.Chunk(items, cores*share) {
		shares := slices.Collect(slices.Chunk(round, (len(round)+cores-1)/cores))
		var workers sync.WaitGroup
		for i, rows := range shares {
			workers.Go(func() { parts[i], errs[i] = p.encode(parts[i][:0], rows) })
		}
		workers.Wait()
		for i := range shares {
			if errs[i] != nil {
				return errs[i]
			}
			if _, err := w.Write(parts[i]); err != nil {
				return err
			}
		}
		done += len(round)
		p.run.Progress(done, len(items))
	}
	return nil
}

func (p *preparation) encode(dst []byte, items []issue.Item) ([]byte, error) {
	for _, item := range items {
		if err := p.run.Context().Err(); err != nil {
			return nil, err
		}
		record, err := p.record(item)
		if err != nil {
			return nil, err
		}
		record.Reference = strconv.AppendInt([]byte(p.prefix), int64(item.Number), 10)
		if dst, err = p.encoder.Append(dst, record, p.run.Random); err != nil {
			return nil, fmt.Errorf("row %d: %w", item.Number, err)
		}
	}
	return dst, nil
}
