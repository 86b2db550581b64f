package scp

import (
	"bytes"
	"errors"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

type vector struct {
	Name, Protocol, Method, Diversification string

	KMC, KeyData, AID, Plain, Encrypted testkit.Hex
	ENC                                 testkit.Hex `json:"key_enc"`
	MAC                                 testkit.Hex `json:"key_mac"`
	DEK                                 testkit.Hex `json:"key_dek"`
	Initialize                          testkit.Hex `json:"initialize_update"`
	Answer                              testkit.Hex `json:"initialize_update_response"`
	Counter                             testkit.Hex `json:"sequence_counter"`
	HostChallenge                       testkit.Hex `json:"host_challenge"`
	CardChallenge                       testkit.Hex `json:"card_challenge"`
	CardCryptogram                      testkit.Hex `json:"card_cryptogram"`
	HostCryptogram                      testkit.Hex `json:"host_cryptogram"`
	Authenticate                        testkit.Hex `json:"external_authenticate"`
	RMAC                                testkit.Hex `json:"s_rmac"`
	Level                               Level       `json:"security_level"`
	Trace                               []struct {
		Plain, Wrapped, Response testkit.Hex
		ResponsePlain            testkit.Hex `json:"response_plain"`
	}
}

var protocols = map[string]Protocol{"SCP01": SCP01, "SCP02": SCP02, "SCP03": SCP03}

var schemes = map[string]Scheme{"cps-des": {Diversification: EMVCPS}, "visa2": {Diversification: VISA2}, "kdf3": {Diversification: KDF3}}

// opaque hides that a key is in memory, as an HSM would.
type opaque struct{ keys.Key }

func (v vector) keys(t *testing.T) Keys {
	t.Helper()
	algorithm := protocols[v.Protocol].Algorithm()
	if v.Diversification != "" {
		return must(schemes[v.Diversification].Derive(opaque{keys.Must(algorithm, v.KMC)}, v.KeyData))(t)
	}
	return Keys{opaque{keys.Must(algorithm, v.ENC)}, opaque{keys.Must(algorithm, v.MAC)}, opaque{keys.Must(algorithm, v.DEK)}}
}

func (v vector) hello() Hello {
	return Hello{
		Protocol: protocols[v.Protocol], Options: optionRMAC | optionREncryption, Counter: v.Counter,
		HostChallenge: v.HostChallenge, CardChallenge: v.CardChallenge, Cryptogram: v.CardCryptogram,
	}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// same compares with a vector's field, unless its source lacks that field.
func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if want != nil && !bytes.Equal(got, want) {
		t.Errorf("%s is %X, want %X", what, got, want)
	}
}

// canned is a card that gives one answer and keeps what it was sent.
type canned struct {
	answer []byte
	sent   [][]byte
}

func (c *canned) Transmit(command []byte) ([]byte, error) {
	c.sent = append(c.sent, command)
	return c.answer, nil
}
func (c *canned) Reset() error { return nil }
func (c *canned) ATR() []byte  { return nil }
func (c *canned) last() []byte { return c.sent[len(c.sent)-1] }

var done = []byte{0x90, 0x00}

func TestChannelVectors(t *testing.T) {
	for _, file := range []string{"scp01", "scp02", "scp03"} {
		for _, v := range testkit.Vectors[vector](t, file) {
			t.Run(v.Name, func(t *testing.T) { replay(t, v) })
		}
	}
}

func replay(t *testing.T, v vector) {
	t.Helper()
	card, hello, static := &canned{answer: v.Answer}, v.hello(), v.keys(t)
	if v.Answer != nil {
		hello = must(InitializeUpdate(card, v.Initialize[2], v.HostChallenge))(t)
		same(t, "INITIALIZE UPDATE", card.last()[:len(v.Initialize)], v.Initialize)
		same(t, "KEYDATA", hello.KeyData, v.KeyData)
	}
	if hello.Cryptogram == nil {
		hello.Cryptogram, _, _ = must(hello.session(static, Options{}))(t).cryptograms()
	}
	card.answer = done
	channel := must(hello.Authenticate(card, static, Options{Level: v.Level}))(t)
	same(t, "EXTERNAL AUTHENTICATE", card.last(), v.Authenticate)
	same(t, "the host cryptogram", card.last()[5:5+len(v.HostChallenge)], v.HostCryptogram)
	same(t, "S-RMAC", channel.ResponseKey().Bytes(), v.RMAC)
	for _, step := range v.Trace {
		if card.answer = step.Response; card.answer == nil {
			card.answer = apdu.Response{Status: apdu.DataNotFound}.Encode()
		}
		answer := must(channel.Transmit(step.Plain))(t)
		same(t, "the wrapped command", card.last(), step.Wrapped)
		same(t, "the answer", answer, step.ResponsePlain)
		if !v.Level.HasRMAC() {
			same(t, "the unprotected answer", answer, step.Response)
		}
	}
}

func TestPredictedChallengeVectors(t *testing.T) {
	for _, file := range []string{"scp02", "scp03", "scp03_card_challenge"} {
		for _, v := range testkit.Vectors[vector](t, file) {
			if v.AID == nil {
				continue
			}
			if v.Protocol == "" {
				v.Protocol, v.MAC, v.DEK, v.HostChallenge = "SCP03", v.ENC, v.ENC, make([]byte, len(v.CardChallenge))
			}
			var opened uint32
			for _, b := range v.Counter {
				opened = opened<<8 | uint32(b)
			}
			if v.Protocol == "SCP03" {
				opened--
			}
			hello := must(Predict(v.keys(t), v.AID, opened, v.HostChallenge))(t)
			same(t, v.Name+": the challenge", hello.CardChallenge, v.CardChallenge)
			same(t, v.Name+": the cryptogram", hello.Cryptogram, v.CardCryptogram)
		}
	}
}

func TestDEKVectors(t *testing.T) {
	for _, v := range testkit.Vectors[vector](t, "dek") {
		v.ENC, v.MAC = make([]byte, len(v.DEK)), make([]byte, len(v.DEK))
		v.HostChallenge, v.CardChallenge = make([]byte, 8), make([]byte, 8)
		channel := Channel{session: must(v.hello().session(v.keys(t), Options{}))(t)}
		same(t, v.Name, must(channel.EncryptSecret(v.Plain))(t), v.Encrypted)
	}
}

func TestDiversificationVectors(t *testing.T) {
	for _, v := range testkit.Vectors[vector](t, "diversification") {
		algorithm := keys.TDES
		if v.Method == "kdf3" {
			algorithm = keys.AES
		}
		kmc := opaque{keys.Must(algorithm, v.KMC)}
		static := must(schemes[v.Method].Derive(kmc, v.KeyData))(t)
		same(t, v.Name+": K-ENC", valueOf(static.ENC), v.ENC)
		same(t, v.Name+": K-MAC", valueOf(static.MAC), v.MAC)
		same(t, v.Name+": K-DEK", valueOf(static.DEK), v.DEK)
		if v.CardCryptogram == nil {
			continue
		}
		if err := v.hello().Verify(static); err != nil {
			t.Errorf("%s: %v", v.Name, err)
		}
		if err := v.hello().Verify(Keys{kmc, kmc, kmc}); !errors.Is(err, ErrCardCryptogram) {
			t.Errorf("%s: the undiversified key gives %v", v.Name, err)
		}
	}
}

func valueOf(key keys.Key) []byte {
	secret, _ := key.(keys.Secret)
	return secret.Bytes()
}
