package soak

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/domain/twin"
)

// samPIN suits both kinds of SAM.
const samPIN = "123456"

// hung is how long one job may take.
const hung = 5 * time.Minute

func fullLength() bool { return os.Getenv("SAMDESK_SOAK") == "full" }

// The slots of a desk.
const (
	cardSlot = iota
	samSlot
	masterSlot
	slots
)

// readerFields names each slot's field, and its virtual reader.
var readerFields = [slots]string{"reader", "sam", "master-sam"}

// chip is a virtual card or SAM.
type chip struct {
	twin.Card
	kind string
}

// job is a command with its answers, and what is in each slot for it.
type job struct {
	command string
	in      app.Values
	chips   [slots]*chip
}

// newJob takes the answers as pairs of name and value.
func newJob(command string, pairs ...string) job {
	j := job{command: command, in: app.Values{}}
	for i := 0; i < len(pairs); i += 2 {
		j.in[pairs[i]] = pairs[i+1]
	}
	return j
}

// with gives the job its card, SAM and Master SAM, as far as it needs them.
func (j job) with(chips ...*chip) job {
	copy(j.chips[:], chips)
	return j
}

// answers adds what most jobs ask for.
func (j job) answers(readers []string) app.Values {
	in := app.Values{"sam-pin": samPIN, "key-set": "transit"}
	for slot, field := range readerFields {
		in[field] = readers[slot]
	}
	maps.Copy(in, j.in)
	return in
}

// String tells apart the jobs that send different commands.
func (j job) String() string {
	name := j.command
	for _, c := range j.chips {
		if c != nil {
			return name + " (" + c.kind + ")"
		}
	}
	return name
}

// perform runs a job for an operator who confirms everything, and who cancels
// when asked for another card.
func perform(ctx context.Context, d *app.Desk, command string, in app.Values) (app.Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	result, err := d.Perform(ctx, command, app.Request{In: in, Trace: true, Listen: func(e app.Event) {
		if e.Kind == app.Prompted && e.Text != "" {
			cancel()
		}
	}}, app.Consent{Confirmed: true})
	if err == nil {
		err = ctx.Err()
	}
	return result, err
}

// product is a sample product, and the means to make rows for it.
type product struct {
	name, sample, chip, header string
	// id is the nth row's card or purse number, and rest its other cells.
	id   func(n int) string
	rest string
}

func purseNumber(n int) string { return fmt.Sprint(1000 + n) }

// cardNumber has sixteen digits, the last of them Luhn's.
func cardNumber(n int) string {
	digits, sum := fmt.Sprintf("999901%09d", n), 0
	for i, digit := range digits {
		value := int(digit-'0') * (2 - i%2)
		sum += value/10 + value%10
	}
	return fmt.Sprint(digits, (10-sum%10)%10)
}

var (
	staffCard    = &product{"Staff card", "staff-card.toml", "emv-cps", "pan,name,expiry,pin", cardNumber, "SAMPLE/ALPHA,2049-11-30,0420"}
	canteenPurse = &product{"Canteen purse", "canteen-purse.toml", "demoney", "purse_id,pin", purseNumber, "0420"}
	transitPurse = &product{"Transit purse", "transit-purse.toml", "acos3", "purse_id,pin,name", purseNumber, "0420,Ada Lovelace"}
	metroCard    = &product{"NCMC metro card", "ncmc-card.toml", "ncmc", "can,expiry", cardNumber, "2049-12-31"}
	doorBadge    = &product{"Door badge", "door-badge.toml", "acos6", "card_id,pin,name,valid_until", purseNumber, "2580,Grace Hopper,2049-12-31"}
	dayTicket    = &product{"Day ticket", "day-ticket.toml", "ultralight-c", "card_id,zones,valid_on", purseNumber, "03,2049-05-01"}
)

// issue writes a list with the product's first rows, and returns the job that issues one.
func (p *product) issue(t *testing.T, folder string, rows int) job {
	t.Helper()
	lines := []string{p.header}
	for n := range rows {
		lines = append(lines, p.id(n+1)+","+p.rest)
	}
	return p.job("issue", "input", writeFile(t, folder, p.chip+".csv", []byte(strings.Join(lines, "\n"))), "count", "1")
}

func (p *product) job(command string, pairs ...string) job {
	return newJob(command, append(pairs, "profile", p.name)...)
}

// furnishing returns the jobs that give a new vault its keys and products.
func furnishing(t *testing.T, folder string) []job {
	t.Helper()
	jobs := []job{newJob("acos create", "name", "transit")}
	for _, key := range [][2]string{{"kmc", "kmc"}, {"demoney-initial", "purse"}} {
		jobs = append(jobs, newJob("key import", "name", key[0], "usage", key[1], "algorithm", "tdes", "value", apptest.TestKey))
	}
	for _, key := range [][2]string{
		{"imk-ac", "imk-ac"}, {"imk-smi", "imk-smi"}, {"imk-smc", "imk-smc"},
		{"purse-debit", "purse"}, {"purse-credit", "purse"}, {"purse-admin", "purse"},
		{"ncmc-card-master", "sam"}, {"ncmc-set-a", "sam"}, {"ncmc-set-b", "sam"},
	} {
		jobs = append(jobs, newJob("key generate", "name", key[0], "usage", key[1], "algorithm", "tdes"))
	}
	samples := map[string][]byte{}
	for _, kind := range catalog.All().Kinds() {
		for _, sample := range kind.Samples {
			samples[sample.Name] = sample.Data
		}
	}
	for _, p := range []*product{staffCard, canteenPurse, transitPurse, metroCard, doorBadge, dayTicket} {
		jobs = append(jobs, newJob("product add", "file", writeFile(t, folder, p.sample, samples[p.sample])))
	}
	return jobs
}

func acosSetup(template string, pairs ...string) job {
	return newJob("acos setup", append(pairs, "template", template, "new-pin", samPIN)...)
}

func wdcmcMaster() job {
	return newJob("wdcmc master", "card-master-key", "ncmc-card-master", "set-a-key", "ncmc-set-a", "set-b-key", "ncmc-set-b")
}

func wdcmcCreate(samType string) job {
	return newJob("wdcmc create", "type", samType, "credit-limit", "1000.00", "debit-limit", "500.00", "pin1", samPIN, "pin2", "5678")
}

func writeFile(t *testing.T, folder, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(folder, name)
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
