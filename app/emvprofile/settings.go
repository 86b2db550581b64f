package emvprofile

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

const (
	defaultMIC   = "ICC"
	defaultLevel = scp.Encrypted
	counterSize  = 3
)

func (l *loader) loadChannel(spec ChannelSpec) {
	c := &l.Channel
	*c = cps.Channel{
		KMC: spec.KMC, Level: defaultLevel, S16: spec.SCP03Size == 16, CountDataOnly: spec.CountDataOnly,
		DeclareDGIFormat: spec.DeclareDGIFormat, ShortCommands: spec.ShortCommands, Overwrite: spec.Overwrite,
	}
	if spec.Diversification == "" {
		l.refuse("channel.diversification", "this is required: emv-cps, visa2, kdf3 or none")
	} else {
		l.parse("channel.diversification", spec.Diversification, &c.Scheme.Diversification)
	}
	if l.doc.Has("channel.scp03_size") && spec.SCP03Size != 8 && spec.SCP03Size != 16 {
		l.refuse("channel.scp03_size", "this is 8 for S8 or 16 for S16")
	}
	l.parse("channel.security_level", spec.SecurityLevel, &c.Level)
	l.parse("channel.get_response", spec.GetResponse, &c.GetResponse)
	l.parse("channel.method", spec.Method, &c.Method)
	l.fixedHex("channel.aes_constants", spec.AESConstants, c.Scheme.AESConstants[:])
	if l.parse("channel.key_version", spec.KeyVersion, (*profile.Byte)(&c.KeyVersion)) {
		l.ok("channel.key_version", checkAlone(cps.Channel{KeyVersion: c.KeyVersion}))
	}
	if l.parse("channel.security_domain", spec.SecurityDomain, (*profile.Hex)(&c.SecurityDomain)) {
		l.ok("channel.security_domain", checkAlone(cps.Channel{SecurityDomain: c.SecurityDomain}))
	}
	purposes := app.ForIssue | app.ForBatch
	if c.Method == cps.Direct {
		purposes |= app.ForPrepare
	}
	l.useKey("channel.kmc", spec.KMC, keyring.KMC, purposes)
	l.keyData = l.blankCardValue("channel.key_data", spec.KeyData, scp.KeyDataSize)
	l.counter = l.blankCardValue("channel.sequence_counter", spec.SequenceCounter, counterSize)
}

// checkAlone checks the one setting in c, so that its fault gets its own line.
func checkAlone(c cps.Channel) error {
	c.Scheme.Diversification = scp.None
	return c.Check(keys.TDES, 16)
}

// CheckKMC reports, each with its line, the settings that a master key of this
// cipher and size cannot serve.
func (p *Profile) CheckKMC(algorithm keys.Algorithm, size int) error {
	faults := []error{
		p.doc.Fault("channel.kmc", cps.Channel{Scheme: scp.Scheme{Diversification: scp.None}}.Check(algorithm, size)),
		p.doc.Fault("channel.security_level", cps.CheckLevel(p.Channel.Level, algorithm)),
	}
	if scheme := p.Channel.Scheme.Diversification; !scheme.Suits(algorithm) {
		faults = append(faults, p.doc.Fault("channel.diversification", fmt.Errorf("%s is not defined for a %s master key", scheme, algorithm)))
	}
	for _, a := range p.applications {
		for i, set := range a.Instructions.Levels {
			faults = append(faults, p.doc.Fault(profile.Index(a.path+".levels", i), cps.CheckLevel(set.Level, algorithm)))
		}
	}
	return errors.Join(faults...)
}

func (l *loader) blankCardValue(path, text string, size int) *value {
	if !l.doc.Has(path) {
		return nil
	}
	if l.Channel.Method != cps.Direct {
		l.refuse(path, `this is only for method = "direct"`)
	}
	v := l.value(path, text, emv.Element{Format: emv.Binary, Min: size, Max: size}, scope{})
	if v != nil && v.uses(func(c list.Column) bool { return c.Type != list.Hex && c.Type != list.Number }) {
		l.refuse(path, "this takes a column of type hex or number")
	}
	return v
}

func (l *loader) loadFile(spec FileSpec) {
	f := &l.File
	*f = cps.File{MIC: defaultMIC, MACSize: spec.MACSize, Bureau: spec.Bureau}
	if l.doc.Has("file.mic") && l.ok("file.mic", cps.File{MIC: spec.MIC}.Check()) {
		f.MIC = spec.MIC
	}
	l.ok("file.mac_size", cps.File{MIC: f.MIC, MACSize: f.MACSize}.Check())
	l.parse("file.layout", spec.Layout, &f.Layout)
	l.fixedHex("file.device_id", spec.DeviceID, f.DeviceID[:])
	l.fixedHex("file.personaliser", spec.Personaliser, f.Personaliser[:])
	if l.doc.Has("file.transport_key") {
		l.useKey("file.transport_key", spec.TransportKey, keyring.Transport, app.ForPrepare)
		f.TransportKeys = []cps.TransportKey{{Name: spec.TransportKey}}
	}
	for i, entry := range spec.TransportKeys {
		path := profile.Index("file.transport_keys", i)
		key := cps.TransportKey{Name: entry.Name, Blind: entry.Blind, DGIs: l.ids(path+".dgis", entry.DGIs)}
		l.parse(path+".mode", entry.Mode, &key.Mode)
		l.useKey(path+".name", entry.Name, keyring.Transport, app.ForPrepare)
		f.TransportKeys = append(f.TransportKeys, key)
	}
	l.ok("file.transport_keys", cps.File{MIC: f.MIC, TransportKeys: f.TransportKeys}.Check())
}
