package emv_test

import (
	"bytes"
	"testing"

	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

type keyVector struct {
	Name, Option, PAN, PSN    string
	IMK, ARQC, ARC, CSU, ARPC testkit.Hex
	CardKey                   testkit.Hex `json:"icc_mk"`
	CardKCV                   testkit.Hex `json:"icc_mk_kcv"`
	R                         testkit.Hex `json:"session_r"`
	Session                   testkit.Hex `json:"session_key"`
	SessionKCV                testkit.Hex `json:"session_key_kcv"`
	Data                      testkit.Hex `json:"ac_data"`
	Proprietary               testkit.Hex `json:"proprietary_data"`
	Padding                   string      `json:"ac_padding"`
	ARPCKey                   string      `json:"arpc_key"`
}

func TestKeyAndCryptogramVectors(t *testing.T) {
	for _, v := range testkit.Vectors[keyVector](t, "emv_keys") {
		t.Run(v.Name, func(t *testing.T) {
			algorithm := keys.AES
			if v.Option == "A" || v.Option == "B" {
				algorithm = keys.TDES
			}
			card := keys.Must(algorithm, v.CardKey)
			if v.IMK != nil {
				derived, err := emv.CardKey(masterFor(t, v, algorithm), emv.Option(v.Option), v.PAN, v.PSN)
				wantKey(t, "card key", derived, err, v.CardKey, v.CardKCV)
			}
			if v.R != nil {
				session, err := emv.SessionKey(card, v.R)
				wantKey(t, "session key", session, err, v.Session, v.SessionKCV)
				checkCryptograms(t, v, card, session)
			}
		})
	}
}

// masterFor returns the vector's master key. One vector derives 32 bytes from
// a key of 16, so the key claims the size that the vector wants.
func masterFor(t *testing.T, v keyVector, algorithm keys.Algorithm) keys.Key {
	t.Helper()
	return sized{keys.Must(algorithm, v.IMK), len(v.CardKey)}
}

type sized struct {
	keys.Key
	size int
}

func (s sized) Size() int { return s.size }

func wantKey(t *testing.T, what string, key keys.Secret, err error, value, check []byte) {
	t.Helper()
	if err != nil || !bytes.Equal(key.Bytes(), value) {
		t.Fatalf("%s = %X, %v; want %X", what, key.Bytes(), err, value)
	}
	if kcv, err := keys.KCV(key); err != nil || !bytes.HasPrefix(kcv, check) {
		t.Errorf("%s has KCV %X, %v; want %X", what, kcv, err, check)
	}
}

func checkCryptograms(t *testing.T, v keyVector, card, session keys.Secret) {
	t.Helper()
	if v.ARQC == nil {
		return
	}
	compute := emv.Cryptogram
	if v.Padding == "00" {
		compute = emv.ZeroPaddedCryptogram
	}
	if arqc, err := compute(session, v.Data); err != nil || !bytes.Equal(arqc, v.ARQC) {
		t.Errorf("ARQC = %X, %v; want %X", arqc, err, v.ARQC)
	}
	key := session
	if v.ARPCKey == "icc_mk" {
		key = card
	}
	arpc, err := emv.ARPC1(key, v.ARQC, v.ARC)
	if v.CSU != nil {
		arpc, err = emv.ARPC2(key, v.ARQC, v.CSU, v.Proprietary)
	}
	if err != nil || !bytes.Equal(arpc, v.ARPC) {
		t.Errorf("ARPC = %X, %v; want %X", arpc, err, v.ARPC)
	}
}

func TestCardKeyRefusals(t *testing.T) {
	des, aes := keys.Must(keys.TDES, make([]byte, 16)), keys.Must(keys.AES, make([]byte, 16))
	for name, c := range map[string]struct {
		master   keys.Key
		option   emv.Option
		pan, psn string
	}{
		"C with DES":     {des, emv.OptionC, "1234", "00"},
		"A with AES":     {aes, emv.OptionA, "1234", "00"},
		"unknown option": {des, "D", "1234", "00"},
		"single DES":     {des.Left(), emv.OptionA, "1234", "00"},
		"no PAN":         {des, emv.OptionA, "", "00"},
		"long PAN":       {des, emv.OptionB, "12345678901234567890", "00"},
		"letters":        {des, emv.OptionA, "12A4", "00"},
		"short PSN":      {des, emv.OptionA, "1234", "1"},
	} {
		if _, err := emv.CardKey(c.master, c.option, c.pan, c.psn); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func BenchmarkCardKey(b *testing.B) {
	master := keys.Must(keys.TDES, testkit.Bytes("0123456789ABCDEFFEDCBA9876543210"))
	for b.Loop() {
		key, err := emv.CardKey(master, emv.OptionB, "9999010000000011", "01")
		if _, kcvErr := keys.KCV(key); err != nil || kcvErr != nil {
			b.Fatal(err, kcvErr)
		}
	}
}
