package custody_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

func kcvOf(t *testing.T, value string) string {
	t.Helper()
	kcv, err := keys.KCV(keys.Must(keys.TDES, testkit.Bytes(value)))
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%X", kcv)
}

func pdfText(t *testing.T, path string) string {
	t.Helper()
	if _, err := exec.LookPath("pdftotext"); err != nil {
		t.Skip("this test needs the package poppler-utils")
	}
	text, err := exec.Command("pdftotext", "-layout", path, "-").Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// second is the component that makes, with tdes16, the test key of blank cards.
var second = fmt.Sprintf("%X", keys.OddParity(keys.XOR(testkit.Bytes(tdes16), testkit.Bytes(apptest.TestKey))))

var two = named("kmc", "usage", "kmc", "algorithm", "tdes", "custodian-1", "Ada", "component-1", tdes16, "custodian-2", "Ben", "component-2", second)

const testKeyKCV = "8BAF47"

func TestACeremonyChecksEveryCheckValue(t *testing.T) {
	d := newDesk(t)
	mistyped := "F" + second[1:]
	d.Fails("key ceremony", with(two, "kcv-2", kcvOf(t, second), "component-2", mistyped), "component 2", "check value is")
	d.Fails("key ceremony", with(two, "kcv", testKeyKCV, "component-2", mistyped), "do not make the key", "not odd")
	d.Fails("key ceremony", with(two, "component-2", tdes16), "the same")
	d.Fails("key ceremony", with(two, "component-2", tdes24), "24 bytes")
	d.Fails("key ceremony", with(two, "custodian-2", "ADA"), "two components")
	d.Fails("key ceremony", with(two, "custodians", "3"), "custodian 3", "required")
	d.Consent.Confirmed = false
	if _, err := d.Try("key ceremony", two); !errors.Is(err, app.ErrUnconfirmed) {
		t.Errorf("with no check value to compare: %v", err)
	}

	record := filepath.Join(d.Dir, "record.pdf")
	in := with(two, "kcv-1", kcvOf(t, tdes16), "kcv", "8b af 47", "witness", "Zoë", "record", record)
	if plan := d.Plan("key ceremony", in); len(plan.Warnings) != 1 || !strings.Contains(plan.Warnings[0], "well-known test key") {
		t.Errorf("the warnings are %q", plan.Warnings)
	}
	d.Run("key ceremony", in)
	if got := generations(t, d, "kmc")[0]; got.KCV != testKeyKCV || got.Origin != "from a ceremony of Ada and Ben" {
		t.Errorf("got %v", got)
	}
	d.NeverShown(tdes16[:8], second[:8], apptest.TestKey[:8])

	d.Consent.Confirmed = true
	d.Run("key destroy", named("kmc"))
	again := filepath.Join(d.Dir, "again.pdf")
	d.Run("key record", named("kmc", "output", again))
	for _, path := range []string{record, again} {
		text := pdfText(t, path)
		for _, want := range []string{testKeyKCV, kcvOf(t, tdes16), kcvOf(t, second), "Ben, custodian 2", "Zoë, witness", "well-known test key"} {
			if !strings.Contains(text, want) || strings.Contains(text, tdes16[:4]) {
				t.Errorf("the record lacks %q or shows a component:\n%s", want, text)
			}
		}
	}
}

func TestPrintedFormsMakeTheSameKeyOnAnotherDesk(t *testing.T) {
	for algorithm, size := range map[string]string{"tdes": "24", "aes": "32"} {
		ours, theirs := newDesk(t), newDesk(t)
		common := named("zone", "usage", "kbpk", "algorithm", algorithm, "size", size, "custodians", "3", "custodian-1", "Ada", "custodian-2", "Ben", "custodian-3", "Cy")
		generate, enter := with(common), with(common)
		for _, n := range []string{"1", "2", "3"} {
			generate["source-"+n], generate["form-"+n] = "generate", filepath.Join(t.TempDir(), "form.pdf")
		}
		if plan := ours.Plan("key ceremony", generate); len(plan.Warnings) > 0 {
			t.Errorf("the warnings are %q", plan.Warnings)
		}
		ours.Run("key ceremony", generate)
		for _, n := range []string{"1", "2", "3"} {
			form := pdfText(t, generate["form-"+n])
			enter["component-"+n] = strings.Join(regexp.MustCompile(`(?m)^ *([0-9A-F]{4} +)+[0-9A-F]{4}$`).FindAllString(form, -1), " ")
			enter["kcv-"+n] = regexp.MustCompile(`check value +(\w{6})`).FindStringSubmatch(form)[1]
			ours.NeverShown(enter["component-"+n][:14])
		}
		theirs.Run("key ceremony", with(enter, "kcv", generations(t, ours, "zone")[0].KCV))
	}
}

func TestNoKeyIsSavedWithoutItsForms(t *testing.T) {
	d := newDesk(t)
	first, gone := filepath.Join(d.Dir, "1.pdf"), t.TempDir()
	in := with(two, "source-1", "generate", "form-1", first, "source-2", "generate")
	d.Fails("key ceremony", with(in, "form-2", first), "also given")
	wantWarning(t, d.Plan("key ceremony", with(in, "form-2", filepath.Join(d.Dir, "2.pdf"))), "same folder")

	plan := d.Plan("key ceremony", with(in, "form-2", filepath.Join(gone, "2.pdf")))
	if err := os.Remove(gone); err != nil {
		t.Fatal(err)
	}
	_, err := plan.Do()
	_, unsaved := keyring.Generations(d.Desk, "kmc")
	if _, erased := os.Stat(first); err == nil || !errors.Is(unsaved, keyring.ErrNotFound) || erased == nil {
		t.Errorf("with a drive pulled out: %v; the key: %v; the first form: %v", err, unsaved, erased)
	}
}

func TestWeakComponentsAreFlaggedOutsideTraining(t *testing.T) {
	d, in := newDesk(t), with(two, "component-2", strings.Repeat("01", 16))
	wantWarning(t, d.Plan("key ceremony", in), "Component 2 contains one of the weak keys")
	if d.Training = true; len(d.Plan("key ceremony", in).Warnings)+len(d.Plan("key ceremony", two).Warnings) > 0 {
		t.Error("training warns of test keys")
	}
}
