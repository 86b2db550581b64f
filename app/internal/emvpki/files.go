package emvpki

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"regexp"

	"samdesk/app"
	"samdesk/app/profile"
	"samdesk/domain/emv/pki"
)

// publicFile is a CA's key as terminals take it.
type publicFile struct {
	RID      profile.Hex  `json:"rid"`
	Index    profile.Byte `json:"index"`
	Modulus  profile.Hex  `json:"modulus"`
	Exponent profile.Hex  `json:"exponent"`
	Checksum profile.Hex  `json:"checksum"`
}

func (ca authority) public() publicFile {
	return publicFile{ca.RID, profile.Byte(ca.Index), ca.Key.Modulus, ca.Key.Exponent, ca.Checksum()}
}

// requestFile asks for a certificate. SelfSigned is that certificate, signed by
// the issuer's key itself, which proves that the issuer holds it.
type requestFile struct {
	BIN        string      `json:"bin"`
	Expiry     string      `json:"expiry"`
	Serial     profile.Hex `json:"serial"`
	Modulus    profile.Hex `json:"modulus"`
	Exponent   profile.Hex `json:"exponent"`
	SelfSigned profile.Hex `json:"self_signed"`
}

// certificateFile is a private CA's answer to a request.
type certificateFile struct {
	Certificate profile.Hex `json:"certificate"`
	Remainder   profile.Hex `json:"remainder"`
	Exponent    profile.Hex `json:"exponent"`
	CA          publicFile  `json:"ca"`
}

func writeJSON[T any](r *app.Run, value T, facts []app.Fact) (app.Result, error) {
	err := r.WriteFile(r.In["output"], func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	})
	if err != nil {
		return app.Result{}, err
	}
	return app.Result{Headline: "Saved as " + r.In["output"], Facts: facts, JSON: app.JSON(value)}, nil
}

// parseRequest returns what a request's own signature covers.
func parseRequest(data []byte) (pki.Subject, error) {
	var request requestFile
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), &request); err != nil {
		return pki.Subject{}, err
	}
	key := pki.PublicKey{Modulus: request.Modulus, Exponent: request.Exponent}
	subject, err := pki.OpenIssuer(key, pki.IssuerCertificate(request.SelfSigned, key))
	if err == nil && (!subject.Key.Equal(key) || subject.Number != request.BIN || subject.Expiry.Format(monthLayout) != request.Expiry) {
		err = errors.New("it says something other than what its signature covers")
	}
	return subject, err
}

var hexRun = regexp.MustCompile(`[0-9A-Fa-f][0-9A-Fa-f\s:]*`)

// findCertificate finds a CA's signature over key anywhere in a file, as bytes
// or as hex. Each scheme wraps it in a layout of its own.
func findCertificate(file []byte, key pki.PublicKey, ca pki.PublicKey) (pki.Certificate, pki.Subject, bool) {
	var candidates [][]byte
	for _, run := range hexRun.FindAll(file, -1) {
		digits := bytes.Join(bytes.Fields(bytes.ReplaceAll(run, []byte(":"), nil)), nil)
		// A label before the hex may end in a letter that is a hex digit too.
		for skip := range 2 {
			raw, _ := hex.AppendDecode(nil, digits[skip:]) // An odd digit at the end is dropped.
			candidates = append(candidates, raw)
		}
	}
	for _, data := range append(candidates, file) {
		for ; len(data) >= len(ca.Modulus); data = data[1:] {
			certificate := pki.IssuerCertificate(data[:len(ca.Modulus)], key)
			if subject, err := pki.OpenIssuer(ca, certificate); err == nil && subject.Key.Equal(key) {
				return certificate, subject, true
			}
		}
	}
	return pki.Certificate{}, pki.Subject{}, false
}
