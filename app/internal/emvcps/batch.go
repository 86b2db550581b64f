package emvcps

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/scp"
)

// place is where a verified record lies, and what it was when it was verified.
type place struct {
	offset int64
	size   int
	digest [sha256.Size]byte
}

// batchFile is a verified batch file. It keeps no record in memory.
type batchFile struct {
	path     string
	opener   cps.Opener
	places   []place
	unsigned int
}

// eachRecord streams a file's records, parsed but not verified.
func eachRecord(r *app.Run, path, mic string, visit func(cps.Raw, cps.Sealed) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	records := 0
	for raw, err := range cps.Scan(file, mic) {
		var sealed cps.Sealed
		if err == nil {
			sealed, err = raw.Parse()
		}
		if err == nil {
			err = errors.Join(r.Context().Err(), visit(raw, sealed))
		}
		if records++; err == nil && records > list.MaxRows {
			err = fmt.Errorf("it has more than %d records", list.MaxRows)
		}
		if err != nil {
			return err
		}
	}
	if records == 0 {
		return fmt.Errorf("it has no chip data under the module identifier %q", mic)
	}
	return nil
}

func refusedFile(path string, err error) error {
	advice := "No card was touched. Ask for the file again if it is damaged."
	switch {
	case errors.Is(err, cps.ErrNoMAC):
		advice = "No card was touched. If you trust how the file reached you, accept records without a MAC (--allow-unsigned)."
	case errors.Is(err, errNoTransportKey):
		advice = "No card was touched. Import the sender's transport key under that identifier (`samdesk key import --usage transport --id`)."
	}
	return &app.Problem{Advice: advice, Err: fmt.Errorf("%s is refused: %w", path, err)}
}

// OpenBatch implements issue.FileProduct.
func (p cardProduct) OpenBatch(r *app.Run, plan *app.Plan, path string) ([]issue.Item, issue.Driver, error) {
	find, err := transportByID(r.Desk)
	if err != nil {
		return nil, nil, err
	}
	file := &batchFile{path: path, opener: cps.Opener{Find: find, MACSize: p.File.MACSize, AllowNoMAC: r.In.Bool("allow-unsigned")}}
	kmcs, noKMC := p.batchMasters(r.Desk)
	hasKMC, needsKMC, unread := noKMC == nil, false, 0
	plan.Assumes = []app.Assumption{fileLayout}
	items, err := file.verify(r, p.File.MIC, func(record cps.Record) error {
		if assumeFor(plan, p.Channel, record); !record.ReadsBack() {
			unread++
		}
		if needsKMC = needsKMC || record.NeedsKMC(); !record.NeedsKMC() || !hasKMC {
			return nil
		}
		return record.Check(kmcs.named.Algorithm)
	})
	if err != nil {
		return nil, nil, refusedFile(path, err)
	}
	if needsKMC && !hasKMC {
		return nil, nil, noKMC
	}
	if needsKMC {
		plan.AddFact("Secure channel", describeChannel(p.Channel, kmcs.named.Info)+", at the file's security level")
		plan.Assumes = append(plan.Assumes, channelAssumptions(p.Channel.Scheme, kmcs.named.Algorithm)...)
	}
	if plan.AddFact("MACs verified", app.Count(len(items)-file.unsigned, "record")); file.unsigned > 0 {
		plan.Warnings = append(plan.Warnings, "Nothing shows that the file is unchanged: there is no MAC on "+app.Count(file.unsigned, "record")+".")
	}
	if unread > 0 {
		plan.Warnings = append(plan.Warnings, app.Count(unread, "card")+
			" cannot be read back in full: the file holds another system's precomputed commands, or leaves an application open.")
	}
	if p.Proves() {
		plan.Warnings = append(plan.Warnings, "Cards from a batch file are not proven, although the profile says prove: that needs their list and the issuer's keys.")
	}
	p.warnOfOverwriting(plan)
	return items, &driver{channel: p.Channel, file: p.File, masters: kmcs, log: p.logBook(path), record: file.record}, nil
}

// batchMasters leaves the profile's security level unchecked, since the file's wins.
func (p cardProduct) batchMasters(d *app.Desk) (masters, error) {
	kmcs, err := openMasters(d, p.Channel.KMC, p.Channel.Scheme)
	if err == nil {
		channel := p.Channel
		channel.Level = scp.Plain
		err = channel.Check(kmcs.named.Algorithm, kmcs.named.Size)
	}
	return kmcs, p.document.Fault("channel.kmc", err)
}

// verify opens every record before the first card (CPS 6.4.4.3).
func (f *batchFile) verify(r *app.Run, mic string, check func(cps.Record) error) (items []issue.Item, err error) {
	references := map[string]int{}
	err = eachRecord(r, f.path, mic, func(raw cps.Raw, sealed cps.Sealed) error {
		record, err := f.opener.Open(sealed)
		if err != nil {
			return err
		}
		if err := check(record); err != nil {
			return &cps.FileError{Record: raw.Number, Field: "PDI", Offset: raw.Offset, Err: err}
		}
		if earlier, twice := references[string(record.Reference)]; twice && len(record.Reference) > 0 {
			return &cps.FileError{Record: raw.Number, Field: "CRN", Offset: raw.ReferenceOffset(), Err: fmt.Errorf("it is a duplicate of record %d's", earlier)}
		}
		references[string(record.Reference)] = raw.Number
		if sealed.Unsigned() {
			f.unsigned++
		}
		f.places = append(f.places, place{raw.Offset, len(raw.Data), sha256.Sum256(raw.Data)})
		items = append(items, issue.Item{Identity: identifyRecord(record, raw.Data), Index: len(items), Number: raw.Number})
		return nil
	})
	return items, err
}

// record reads a record again, and returns it only if it is still the one that
// was verified (CPS 6.4.4.4).
func (f *batchFile) record(item issue.Item) (cps.Record, error) {
	at := f.places[item.Index]
	raw := cps.Raw{Number: item.Number, Offset: at.offset, Data: make([]byte, at.size)}
	file, err := os.Open(f.path)
	if err == nil {
		_, err = file.ReadAt(raw.Data, at.offset)
		err = errors.Join(err, file.Close())
	}
	if err != nil || sha256.Sum256(raw.Data) != at.digest {
		return cps.Record{}, &app.Problem{
			What: fmt.Sprintf("Record %d of %s has changed since the file was verified", item.Number, f.path),
			Card: app.Unchanged, Advice: "Start the batch again.", Err: err,
		}
	}
	sealed, err := raw.Parse()
	if err != nil {
		return cps.Record{}, err
	}
	return f.opener.Open(sealed)
}
