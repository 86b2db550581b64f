package emvprofile

import (
	"fmt"

	"samdesk/app/list"
	"samdesk/app/profile"
)

// KindName is the `kind` of an EMV profile.
const KindName = "emv-cps"

// Spec is a profile as it is written, comments included. Its values are not
// checked, so an editor can hold one that is half done. docs/emv-profile.md
// describes each key.
type Spec struct {
	Kind         string                 `toml:"kind"`
	Name         string                 `toml:"name"`
	Channel      ChannelSpec            `toml:"channel,table"`
	File         FileSpec               `toml:"file,table"`
	Applications []*ApplicationSpec     `toml:"application,table"`
	Declared     map[string]list.Column `toml:"columns,table"`
	// Columns replaces Declared, in the profile's order, once the Spec is read.
	Columns []*ColumnSpec

	notes, columnNotes notes
	closing            []string
}

// ChannelSpec is the [channel] table.
type ChannelSpec struct {
	KMC              string `toml:"kmc"`
	Diversification  string `toml:"diversification"`
	SecurityLevel    string `toml:"security_level"`
	KeyVersion       string `toml:"key_version"`
	SCP03Size        int    `toml:"scp03_size"`
	AESConstants     string `toml:"aes_constants"`
	CountDataOnly    bool   `toml:"count_data_only"`
	DeclareDGIFormat bool   `toml:"declare_dgi_format"`
	ShortCommands    bool   `toml:"short_commands"`
	GetResponse      string `toml:"get_response"`
	SecurityDomain   string `toml:"security_domain"`
	Overwrite        bool   `toml:"overwrite"`
	Method           string `toml:"method"`
	KeyData          string `toml:"key_data"`
	SequenceCounter  string `toml:"sequence_counter"`

	notes notes
}

// FileSpec is the [file] table.
type FileSpec struct {
	MIC           string              `toml:"mic"`
	Layout        string              `toml:"layout"`
	TransportKey  string              `toml:"transport_key"`
	TransportKeys []*TransportKeySpec `toml:"transport_keys"`
	MACSize       int                 `toml:"mac_size"`
	Bureau        string              `toml:"bureau"`
	DeviceID      string              `toml:"device_id"`
	Personaliser  string              `toml:"personaliser"`

	notes notes
}

// TransportKeySpec is an entry of transport_keys.
type TransportKeySpec struct {
	Name  string   `toml:"name"`
	Mode  string   `toml:"mode"`
	Blind bool     `toml:"blind"`
	DGIs  []string `toml:"dgis"`
}

// ColumnSpec is an entry of the [columns] table.
type ColumnSpec struct {
	list.Column

	notes notes
}

// ApplicationSpec is an [[application]] table.
type ApplicationSpec struct {
	AID      string `toml:"aid"`
	Optional bool   `toml:"optional"`
	Log      string `toml:"log"`

	Prove      bool     `toml:"prove"`
	SkipChecks []string `toml:"skip_checks"`

	IssuerKey          string `toml:"issuer_key"`
	CardKeyBits        int    `toml:"card_key_bits"`
	PINKeyBits         int    `toml:"pin_key_bits"`
	Exponent           int    `toml:"exponent"`
	CRT                string `toml:"crt"`
	AuthenticationCode string `toml:"authentication_code"`

	Order      []*OrderSpec `toml:"order"`
	Groups     [][]string   `toml:"groups"`
	MayReject  []string     `toml:"may_reject"`
	Levels     []*LevelSpec `toml:"levels"`
	LeaveOpen  bool         `toml:"leave_open"`
	UpdateCPLC bool         `toml:"update_cplc"`

	DGIs []*DGISpec `toml:"dgi,table"`

	notes notes
}

// OrderSpec is an entry of order.
type OrderSpec struct {
	Position string   `toml:"position"`
	DGIs     []string `toml:"dgis"`
}

// LevelSpec is an entry of levels.
type LevelSpec struct {
	Level string   `toml:"level"`
	DGIs  []string `toml:"dgis"`
}

// DGISpec is an [[application.dgi]] table.
type DGISpec struct {
	ID            string          `toml:"id"`
	Template      string          `toml:"template"`
	TLV           []string        `toml:"tlv"`
	Hex           *string         `toml:"hex"`
	CardKeys      []string        `toml:"card_keys"`
	Option        string          `toml:"option"`
	CheckValuesOf string          `toml:"check_values_of"`
	PINBlock      string          `toml:"pin_block"`
	Format        *int            `toml:"format"`
	Generate      bool            `toml:"generate"`
	ECCKey        string          `toml:"ecc_key"`
	Files         []*CardFileSpec `toml:"files"`
	Encrypt       bool            `toml:"encrypt"`

	notes notes
}

// SetContent makes the DGI hold what another holds. It keeps its identifier and
// its comments.
func (d *DGISpec) SetContent(other DGISpec) {
	other.ID, other.notes = d.ID, d.notes
	*d = other
}

// CardFileSpec is an entry of files.
type CardFileSpec struct {
	SFI         int  `toml:"sfi"`
	Size        int  `toml:"size"`
	Records     int  `toml:"records"`
	RecordSize  int  `toml:"record_size"`
	AccessRules bool `toml:"access_rules"`
}

// ReadSpec reads a profile for editing. It refuses unknown keys and values of
// the wrong type, which writing it back would lose.
func ReadSpec(doc *profile.Document) (*Spec, error) {
	spec, err := decode(doc)
	if err == nil {
		spec.keepComments(doc)
	}
	return spec, err
}

func decode(doc *profile.Document) (*Spec, error) {
	if doc.Kind != KindName {
		return nil, doc.Fault("kind", fmt.Errorf("this is a profile of kind %q, not %q", doc.Kind, KindName))
	}
	spec := new(Spec)
	if err := profile.Decode(doc, spec); err != nil {
		return nil, err
	}
	for _, name := range columnOrder(doc, spec.Declared) {
		column := spec.Declared[name]
		column.Name = name
		spec.Columns = append(spec.Columns, &ColumnSpec{Column: column})
	}
	spec.Declared = nil
	return spec, nil
}
