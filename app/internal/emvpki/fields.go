package emvpki

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"time"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/profile"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
)

const (
	group       = "EMV certificates"
	caGroup     = "Private CA"
	monthLayout = "2006-01"
	// maxFileSize bounds a request or a certificate file.
	maxFileSize = 8 << 10
)

func nameField(help string) app.Field {
	return app.Field{
		Name: "name", Label: "Name", Help: help, Positional: true,
		Check: func(name string, _ app.Values) error { return keyring.CheckName(name) },
	}
}

// hexField takes hex of least to most bytes.
func hexField(name, label, help string, least, most int) app.Field {
	return app.Field{Name: name, Label: label, Help: help, Check: func(text string, _ app.Values) error {
		var raw profile.Hex
		switch err := raw.UnmarshalText([]byte(text)); {
		case err != nil, len(raw) >= least && len(raw) <= most:
			return err
		case least == most:
			return fmt.Errorf("it needs %s, not %d", app.Count(least, "byte"), len(raw))
		}
		return fmt.Errorf("it needs %d to %d bytes, not %d", least, most, len(raw))
	}}
}

// hexOf returns the answer to a [hexField].
func hexOf(in app.Values, name string) []byte {
	var raw profile.Hex
	_ = raw.UnmarshalText([]byte(in[name])) // The field has checked it.
	return raw
}

func bitsField(most int, help string) app.Field {
	return app.Field{
		Name: "bits", Label: "Length in bits", Help: help, Kind: app.Number, Default: strconv.Itoa(most), Min: pki.MinBits, Max: most,
		Check: func(_ string, in app.Values) error { return pki.CheckShape(in.Int("bits"), pki.Exponent3) },
	}
}

func exponentField() app.Field {
	return app.Field{
		Name: "exponent", Label: "Public exponent", Help: "Most EMV keys have 3.", Kind: app.OneOf, Default: "3",
		Choices: app.Fixed(app.Choice{Value: "3"}, app.Choice{Value: "65537"}),
	}
}

func authorityField(name, help string, onlyPrivate bool) app.Field {
	return app.Field{
		Name: name, Label: "Certification authority", Help: help, Kind: app.OneOf, Positional: name == "name",
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			all, err := authorities(d)
			var choices []app.Choice
			for _, ca := range all {
				if ca.Private || !onlyPrivate {
					choices = append(choices, app.Choice{Value: ca.Name})
				}
			}
			return choices, err
		},
	}
}

func issuerField() app.Field {
	return app.Field{
		Name: "name", Label: "Issuer key", Help: "An RSA issuer key in the vault.", Kind: app.OneOf, Positional: true,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			names, err := IssuerNames(d)
			return app.ChoicesOf(names, func(name string) app.Choice { return app.Choice{Value: name} }), err
		},
	}
}

var issuerNumber = regexp.MustCompile(`^[0-9]{3,8}$`)

func numberField() app.Field {
	return app.Field{
		Name: "bin", Label: "Card numbers start with", Help: "The 3 to 8 digits that the certificate covers.",
		Check: func(text string, _ app.Values) error {
			if !issuerNumber.MatchString(text) {
				return errors.New("it needs 3 to 8 digits")
			}
			return nil
		},
	}
}

func expiryField() app.Field {
	return app.Field{
		Name: "expiry", Label: "Valid until", Help: "The certificate's last month, as 2035-12. No card may outlast it.",
		Check: func(text string, _ app.Values) error {
			_, err := parseMonth(text)
			return err
		},
	}
}

func parseMonth(text string) (time.Time, error) {
	first, err := time.Parse(monthLayout, text)
	if err != nil {
		return time.Time{}, errors.New("write the year and the month, as 2035-12")
	}
	_, err = emv.DateDigits(first)
	return first.AddDate(0, 1, -1), err
}

func outputField(proposal string) app.Field {
	return app.Field{Name: "output", Label: "Save as", Help: "The file to write.", Kind: app.OutputFile, Default: proposal}
}

func readSmallFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err == nil && len(data) > maxFileSize {
		err = fmt.Errorf("%s is larger than the %d KiB that a request or a certificate may be", path, maxFileSize>>10)
	}
	return data, errors.Join(err, file.Close())
}

func describeKey(key pki.PublicKey) string {
	exponent := pki.Exponent3
	if len(key.Exponent) > 1 {
		exponent = pki.Exponent65537
	}
	return fmt.Sprintf("RSA, %d bits, exponent %d", key.Bits(), exponent)
}

// weakKeyWarnings warns of a modulus that can be factored.
func weakKeyWarnings(bits int) []string {
	const leastSafe = 1024
	if bits >= leastSafe {
		return nil
	}
	return []string{fmt.Sprintf("A key of %d bits can be broken. Use it for tests only.", bits)}
}
