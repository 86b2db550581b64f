package emvprofile_test

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/keys"
)

// mistake changes a ready profile. The fault is expected on the line that holds
// at, or else on the first line of the change.
type mistake struct{ sample, old, new, want, at string }

func (m mistake) check(t *testing.T, try func(text string) error) {
	t.Helper()
	text := strings.Replace(sample(t, m.sample, m.old, m.old), m.old, m.new, 1)
	place := strings.Index(sample(t, m.sample), m.old)
	if m.at != "" {
		place = strings.Index(text, m.at)
	}
	want := regexp.MustCompile(fmt.Sprintf(`(?m)^card.toml, line %d: .*%s`, strings.Count(text[:place], "\n")+1, regexp.QuoteMeta(m.want)))
	if err := try(text); err == nil || !want.MatchString(err.Error()) {
		t.Errorf("%s -> %s: got %v\nwant %s", m.old, m.new, err, want)
	}
}

func TestMistakesGetTheirLine(t *testing.T) {
	const sda, dda, aid = "sda-card.toml", "dda-card.toml", `aid = "F053414D4445534B01"`
	for _, m := range []mistake{
		{staff, `diversification =`, `diversifikation =`, "unknown key", ""},
		{staff, `diversification = "emv-cps"`, `diversification = "emv"`, "not a diversification", ""},
		{staff, `diversification = "emv-cps"`, ``, "required", "[channel]"},
		{staff, `"03"`, `"02"`, "not a security level", ""},
		{staff, `key_version = "00"`, `key_version = "80"`, "00 to 7F", ""},
		{staff, `scp03_size = 8`, `scp03_size = 0`, "8 for S8", ""},
		{staff, `scp03_size = 8`, `key_data = "00112233445566778899"`, "only for method", ""},
		{staff, `scp03_size = 8`, `aes_constants = "04"`, "3 bytes", ""},
		{staff, `kmc = "kmc"`, `kmc = ""`, "name of a key", ""},
		{staff, `"ICC"`, `"TOOLONGMIC"`, "1 to 7", ""},
		{staff, `type = "date"`, `type = "day"`, "not one of", ""},
		{staff, `expiry = {`, `"a}" = {`, "a column's name", ""},
		{staff, aid, `aid = "F053"`, "5 to 16", ""},
		{staff, aid, `aid = "{pan}"`, "cannot come from a column", ""},
		{staff, aid, "groups = [[\"0101\", \"0103\"]]\n" + aid, "no DGI 0103", ""},
		{staff, aid, "order = [{ position = \"0\", dgis = [\"0101\"] }]\n" + aid, `"first"`, ""},
		{staff, aid, "levels = [{ level = \"01\", dgis = [\"0101\"] }]\n" + aid, "takes the rest", ""},
		{staff, aid, "may_reject = [\"0103\"]\n" + aid, "no DGI 0103", ""},
		{staff, aid, "log = \"{pin}\"\n" + aid, "only in a pin_block", ""},
		{staff, aid, "issuer_key = \"issuer\"\n" + aid, "nothing uses the key", ""},
		{staff, aid, "skip_checks = [\"all\"]\n" + aid, "not one of", ""},
		{staff, `id = "0102"`, `id = "0101"`, "occurs twice", ""},
		{staff, `id = "0102"`, `id = "102"`, "four hex digits", ""},
		{staff, `id = "0102"`, `id = "7FF0"`, "reserved", ""},
		{staff, `template = "A5"`, `template = "50"`, "not a template", ""},
		{staff, `5F20={name}`, `5F20={nom}`, `no column "nom"`, ""},
		{staff, `5F20={name}`, `5F20={pin}`, "only in a pin_block", ""},
		{staff, `5F20={name}`, `5F20=SMITH`, "not hex, 'text' or {column}", ""},
		{staff, `5F20={name}`, `5F20='ÉMILE'`, "ASCII only", ""},
		{staff, `5F20={name}`, `5F=00`, "not one whole BER-TLV tag", ""},
		{staff, `5F20={name}`, `5F20`, "an entry is TAG=", ""},
		{staff, `5F20={name}`, `5A/5F20=00`, "not a template", ""},
		{staff, `5F20={name}`, `5F20=auto`, "cannot be auto", ""},
		{staff, `5F20={name}`, `90=auto`, "needs the application's issuer_key", ""},
		{staff, `5F28=0826`, "DF01=" + strings.Repeat("{psn}", 33), "the limit is 32", ""},
		{staff, `5F28=0826`, `5F28=826`, "odd number", ""},
		{staff, `5F28=0826`, `5F28=08`, "length of 2", ""},
		{staff, `'STAFF CARD'`, `'THE STAFF CANTEEN CARD'`, "1 to 16 characters", ""},
		{staff, `hex = "0303"`, `hex = "03"`, "length of 2", ""},
		{staff, `hex = "0303"`, ``, "needs one of", "[[application.dgi]]\nid = \"9010\""},
		{staff, `hex = "0303"`, "generate = true\nhex = \"0303\"", "only one of", ""},
		{staff, `hex = "0303"`, "format = 1\nhex = \"0303\"", "only with pin_block", ""},
		{staff, `hex = "0303"`, `generate = true`, "fills DGIs 8101", ""},
		{staff, `check_values_of = "8000"`, `check_values_of = "8010"`, "no DGI 8010 with card_keys", ""},
		{staff, `card_keys = [`, `card_keys = ["a", `, "one to three", ""},
		{staff, `"{pin}"`, `"1234"`, "type pin", ""},
		{staff, `format = 1`, `format = 3`, "0, 1 or 2", ""},
		{staff, `format = 1`, `encrypt = false`, "always encrypted", ""},
		{sda, `sfi = 2`, `sfi = 1`, "listed twice", ""},
		{sda, `10010300`, `10010400`, "lacks: DGI 0204", ""},
		{sda, `10010300`, `10010303`, "cannot lie in a record", `"93=auto"`},
		{sda, `9F4A=82`, `9F4A=5A`, "only tag 82", ""},
		{sda, `82=5C00`, `82=7C00`, "needs tag 9F46", "prove ="},
		{sda, `"8D=8A029F3704",`, ``, "needs tag 8D", "prove ="},
		{dda, `card_key_bits = 1024`, `card_key_bits = 1020`, "steps of 8", ""},
		{dda, `exponent = 3`, `exponent = 17`, "3 or 65537", ""},
		{dda, `"q-inverse"`, `"q"`, "p-inverse", ""},
		{dda, `id = "8205"`, `id = "8101"`, "all of 8201 to 8205", "card_key_bits"},
		{dda, `"9F2E=auto",`, ``, "9F2E=auto", "pin_key_bits"},
		{dda, `"2PAY.SYS.DDF01"`, `"1PAY.SYS.DDF01"`, "same AID", ""},
	} {
		m.check(t, func(text string) error {
			_, err := tryLoad(text)
			return err
		})
	}
}

func TestUnfitKeysGetTheirLine(t *testing.T) {
	d := newDesk(t)
	d.Run("emv issuer create", app.Values{"name": "new", "bin": "999901", "expiry": "2035-12", "bits": "512"})
	for _, m := range []mistake{
		{staff, `"imk-smi"`, `"absent"`, "absent", ""},
		{staff, `"imk-smi"`, `"imk-ac"`, "imk-smi", ""},
		{staff, `"imk-smi"`, `"imk-smi-aes"`, "both DES and AES", ""},
		{staff, `card_keys =`, "option = \"C\"\ncard_keys =", "option C does not work", ""},
		{"sda-card.toml", `"issuer"`, `"absent"`, "no RSA issuer key", ""},
		{"sda-card.toml", `"issuer"`, `"new"`, "no certificate yet", ""},
		{"sda-card.toml", `aid = "F0`, `aid = "F1`, "CA of F053414D44", "issuer_key"},
		{"sda-card.toml", `"92=auto", `, ``, "add 92=auto", "issuer_key"},
		{"dda-card.toml", `"9F48=auto",`, ``, "add 9F48=auto", "card_key_bits"},
		{"dda-card.toml", `pin_key_bits = 1024`, `pin_key_bits = 1032`, "cannot be longer", ""},
	} {
		m.check(t, func(text string) error {
			_, err := load(t, text).Open(d.Desk)
			return err
		})
	}
	for _, m := range []mistake{
		{staff, `"03"`, `"13"`, "needs SCP03", ""},
		{staff, `diversification = "emv-cps"`, `diversification = "kdf3"`, "not defined", ""},
	} {
		m.check(t, func(text string) error { return load(t, text).CheckKMC(keys.TDES, 16) })
	}
}

func TestAProfileForBatchFilesNeedsNoApplication(t *testing.T) {
	text, _, _ := strings.Cut(sample(t, staff), "[columns]")
	p := load(t, text)
	_, err := p.Open(newDesk(t).Desk)
	wantError(t, err, "only issue batch files")
	if p.Channel.KMC != "kmc" || p.File.MIC != "ICC" {
		t.Errorf("%+v %+v", p.Channel, p.File)
	}
}

func rewrite(text string) (*emvprofile.Spec, string, error) {
	doc, err := profile.Parse("card.toml", []byte(text))
	if err != nil {
		return nil, "", err
	}
	spec, err := emvprofile.ReadSpec(doc)
	if err != nil {
		return nil, "", err
	}
	return spec, string(spec.TOML()), nil
}

func TestReadyProfilesAreWrittenBackAsTheyAre(t *testing.T) {
	for _, s := range emvprofile.Samples() {
		if !strings.HasSuffix(s.Name, ".toml") {
			continue
		}
		_, written, err := rewrite(string(s.Data))
		squeeze := strings.NewReplacer(" ", "", "\n", "", ",\n]", "]").Replace
		if err != nil || squeeze(written) != squeeze(string(s.Data)) {
			t.Errorf("%s: %v\n%s", s.Name, err, written)
		}
	}
}

func TestWritingBackLosesNoSettingAndNoComment(t *testing.T) {
	text := strings.ReplaceAll(everySetting(t), `"87=01"]`, "\n # inside\n \"87=01\", # beside\n\"DF01='#1'\"]")
	_, written, err := rewrite(strings.ReplaceAll(text, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(text) {
		if _, comment, ok := strings.Cut(line, "# "); ok && strings.Count(written, "# "+strings.TrimSpace(comment)+"\n") != 1 {
			t.Errorf("the comment %q is lost in\n%s", comment, written)
		}
	}
	d := newDesk(t)
	describe := func(text string) string {
		p := open(t, d, text)
		row := alpha(p.Profile, "keydata", "00112233445566778899", "opened", "1")
		return fmt.Sprintf("%+v %+v %+v %+v %+v", p.Channel, p.File, p.Columns(), must(p.Prepare(row)), must(p.Preview(row)))
	}
	if before, after := describe(text), describe(written); before != after {
		t.Errorf("before %s\nafter  %s", before, after)
	}
}

func TestCommentsFollowTheirDGI(t *testing.T) {
	spec, _, _ := rewrite(sample(t, staff))
	slices.Reverse(spec.Applications[0].DGIs)
	wantError(t, errors.New(string(spec.TOML())), "id = \"8000\"                  # card keys", "EMV format.\n[[application.dgi]]\nid = \"0101\"")
}

func FuzzProfile(f *testing.F) {
	for _, s := range emvprofile.Samples() {
		f.Add(string(s.Data))
	}
	f.Add(everySetting(f))
	f.Fuzz(func(t *testing.T, text string) {
		p, err := tryLoad(text)
		if err != nil {
			return
		}
		_, written, _ := rewrite(text)
		if _, err := tryLoad(written); err != nil {
			t.Fatalf("written back, it no longer loads: %v\n%s", err, written)
		}
		cells := map[string]string{}
		for _, column := range p.Columns() {
			cells[column.Name] = emvprofile.SampleCell(column, 2027)
		}
		if row, err := list.NewRow(p.Columns(), cells); err == nil {
			if _, err := p.Preview(row); (err == nil) != (p.CheckRow(row) == nil) {
				t.Errorf("the preview and the check disagree: %v", err)
			}
		}
	})
}
