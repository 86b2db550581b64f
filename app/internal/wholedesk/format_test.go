package wholedesk

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/app/catalog"
	"samdesk/app/training"
	"samdesk/storage"
)

// The files in testdata/format1 are a vault after [desk.work], and what the first release said of it. They are never to
// be written again. A release that adds records freezes a folder of its own.
var (
	freeze  = flag.String("freeze", "", "write a vault and its answers into this new `folder`")
	format1 = filepath.Join("testdata", "format1")
)

// collections are the names of all tables and series.
var collections = []string{
	"acos key sets", "acos old issuer codes", "acos rekeying", "agent limits", "assumptions", "auth-failures",
	"backup schedule", "blocked cards", "card-tallies", "cards", "ceremonies", "cps-log", "cps-logs", "cps-moved-cards",
	"cps-suspect-chip", "cps-unproved-keys", "day totals", "demoney begun", "demoney cards", "demoney changes",
	"demoney last serials", "emv-authorities", "emv-authority-keys", "emv-issuer-keys", "emv-issuers", "issue-batches",
	"issue-held", "issue-rows", "journal", "key remnants", "keys", "last manual backup", "last restore", "merged entries",
	"other desks", "other desks' journals", "package key", "policy", "products", "purpose", "sams", "settings",
	"settlement files", "shifts", "wdcmc-families", "wdcmc-set-digests",
}

type frozen struct {
	Time time.Time `json:"time"`
	// Shapes has a line for each field of each kind of record.
	Shapes []string `json:"shapes"`
	// Answers are the JSON results of the listings.
	Answers map[string]json.RawMessage `json:"answers"`
}

func (d *desk) answers() map[string]json.RawMessage {
	d.t.Helper()
	answers := map[string]json.RawMessage{}
	for _, listing := range listings() {
		result := d.run(listing[0], listing[1:]...)
		if answers[listing[0]] = result.JSON; result.Stream != nil {
			var streamed bytes.Buffer
			must(d.t, result.Stream(&streamed, true))
			answers[listing[0]] = streamed.Bytes()
		}
	}
	return answers
}

// identifier is a key of a map, where other keys are fields' names.
var identifier = regexp.MustCompile(`^[0-9A-F]+$|\W`)

// flatten visits each plain value of a JSON text, with the path to it.
func flatten(text json.RawMessage, path []string, visit func(path []string, value string)) {
	var fields map[string]json.RawMessage
	var items []json.RawMessage
	if json.Unmarshal(text, &fields) != nil && json.Unmarshal(text, &items) != nil {
		visit(path, string(text))
	}
	for name, field := range fields {
		flatten(field, append(slices.Clip(path), name), visit)
	}
	for i, item := range items {
		flatten(item, append(slices.Clip(path), fmt.Sprint(i)), visit)
	}
}

func shapeOf(path []string, value string) string {
	general := slices.Clone(path)
	for i := 1; i < len(general); i++ {
		if identifier.MatchString(general[i]) {
			general[i] = "*"
		}
	}
	kind, known := map[byte]string{'"': "text", 't': "switch", 'f': "switch"}[value[0]]
	if !known {
		kind = "number"
	}
	return strings.Join(general, ".") + ": " + kind
}

func (d *desk) shapes() []string {
	d.t.Helper()
	found := map[string]bool{}
	must(d.t, d.Vault.View(func(tx *storage.Tx) (err error) {
		for _, in := range storage.Administrator.Compartments() {
			for _, name := range collections {
				add := func(kind string, record json.RawMessage) {
					flatten(record, []string{fmt.Sprintf("%s %s %q", in, kind, name)}, func(path []string, value string) { found[shapeOf(path, value)] = true })
				}
				table, series := storage.Table[json.RawMessage]{In: in, Name: name}, storage.Series[json.RawMessage]{In: in, Name: name}
				err = errors.Join(err,
					table.Each(tx, func(_ string, record json.RawMessage) error { add("table", record); return nil }),
					series.Each(tx, storage.Range{}, func(_ uint64, record json.RawMessage) (bool, error) { add("series", record); return true, nil }))
			}
		}
		return err
	}))
	return slices.Sorted(maps.Keys(found))
}

func TestFreeze(t *testing.T) {
	if *freeze == "" {
		t.Skip("only for a release, with -freeze")
	}
	must(t, os.Mkdir(*freeze, 0o700))
	d := open(t, catalog.All(), storage.Options{})
	d.work()
	text, err := json.MarshalIndent(frozen{time.Now(), d.shapes(), d.answers()}, "", " ")
	must(t, errors.Join(err, d.Vault.Compact()))
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err = w.Write(readFile(t, d.VaultPath))
	must(t, errors.Join(err, w.Close()))
	must(t, os.WriteFile(filepath.Join(*freeze, "desk.vault.gz"), zipped.Bytes(), 0o600))
	must(t, os.WriteFile(filepath.Join(*freeze, "staff.csv"), readFile(t, d.sample("staff.csv")), 0o600))
	must(t, os.WriteFile(filepath.Join(*freeze, "desk.json"), append(text, '\n'), 0o600))
}

func loadFormat1(t *testing.T) (want frozen) {
	t.Helper()
	must(t, json.Unmarshal(readFile(t, filepath.Join(format1, "desk.json")), &want))
	return want
}

func TestRecordsKeepTheFieldsOfFormat1(t *testing.T) {
	d := open(t, catalog.All(), storage.Options{Cheap: true})
	d.work()
	have := d.shapes()
	for _, shape := range loadFormat1(t).Shapes {
		if !slices.Contains(have, shape) {
			t.Errorf("older vaults have %s, which is no longer written", shape)
		}
	}
}

func TestAVaultOfFormat1IsReadAndWorkedWith(t *testing.T) {
	want, d := loadFormat1(t), open(t, catalog.All(), storage.Options{Cheap: true})
	unzipped, err := gzip.NewReader(bytes.NewReader(readFile(t, filepath.Join(format1, "desk.vault.gz"))))
	must(t, err)
	content, err := io.ReadAll(unzipped)
	must(t, errors.Join(err, d.Lock(), os.WriteFile(d.VaultPath, content, 0o600)))
	d.Now = func() time.Time { return want.Time }
	d.Desk, err = d.Unlock("admin", training.Passphrase)
	must(t, err)

	// An answer may gain fields.
	for command, answer := range d.answers() {
		have := map[string]string{}
		flatten(answer, nil, func(path []string, value string) { have[strings.Join(path, ".")] = value })
		flatten(want.Answers[command], nil, func(path []string, value string) {
			if at := strings.Join(path, "."); have[at] != value {
				t.Errorf("%s: %s is %s, and was %s", command, at, have[at], value)
			}
		})
	}
	_, err = d.Notices()
	must(t, err)
	d.run("key rotations")
	d.run("key record", "name", "zone", "output", d.file("zone.pdf"))

	// The batch goes on with its second row, under the stored keys and RSA certificate.
	d.insertBlank("emv-cps")
	issued := d.run("issue", "profile", "SDA card", "input", filepath.Join(format1, "staff.csv"), "reader", cardReader, "count", "1")
	if !strings.Contains(string(issued.JSON), `"remaining":1`) {
		t.Errorf("issued %s", issued.JSON)
	}
	d.run("vault verify")
}
