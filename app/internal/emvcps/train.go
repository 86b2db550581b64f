package emvcps

import (
	"errors"
	"strings"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/keyring"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
)

// moreStaff lets a second product be tried, since no row is issued twice.
var moreStaff = app.Sample{Name: "more-staff.csv", Data: []byte(`pan,psn,name,expiry,pin
9999010000001019,01,SAMPLE/DELTA,2031-01-28,1357
9999010000001027,01,SAMPLE/ECHO,2031-02-28,2468
9999010000001035,01,SAMPLE/FOXTROT,2031-03-28,9753
`)}

// train adds the keys that the sample profiles name, those products, and a tray
// with enough blank cards for the sample list.
func train(t app.Trainer) error {
	if err := errors.Join(trainKeys(t, "", keys.TDES), trainKeys(t, "-aes", keys.AES)); err != nil {
		return err
	}
	for _, sample := range append(emvprofile.Samples(), moreStaff) {
		path, err := t.File(sample)
		if err == nil && strings.HasSuffix(sample.Name, ".toml") {
			_, err = t.Perform("product add", app.Values{"file": path})
		}
		if err != nil {
			return err
		}
	}
	for _, card := range [][2]string{
		{kind, "Blank EMV card 1"}, {kind, "Blank EMV card 2"}, {kind, "Blank EMV card 3"}, {kind, "Blank EMV card 4"},
		{"emv-cps-scp03", "Blank EMV card for AES keys"}, {"emv-cps-factory", "EMV card with factory keys"},
	} {
		if _, err := t.Card(card[0], card[1]); err != nil {
			return err
		}
	}
	return nil
}

func trainKeys(t app.Trainer, suffix string, algorithm keys.Algorithm) error {
	for _, usage := range []string{keyring.KMC, keyring.Transport, keyring.IMKAC, keyring.IMKSMI, keyring.IMKSMC} {
		command, in := "key generate", app.Values{"name": usage + suffix, "usage": usage, "algorithm": string(algorithm)}
		if usage == keyring.KMC {
			command, in["value"] = "key import", hexOf([]byte(sim.TestKey))
		}
		if _, err := t.Perform(command, in); err != nil {
			return err
		}
	}
	return nil
}
