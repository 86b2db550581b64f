package sim_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

const (
	selectPurse = "00A4040008F044454D4F4E455900"
	// parameters are purse 1001 in euros, with 3 transactions, a balance of
	// 100.00 and debits of 20.00 at most.
	parameters = "0104000003E9 02020978 03020003 04022710 050207D0"
	context    = "00000001000000020000000300000004"
	// keyField is the factory key under itself, with its check value.
	keyField = "8110 B4BAA89A8CD0292B45210E1BC84B1C31 03 8BAF47"
	keyData  = keyField + keyField + keyField
)

var testKey = keys.Must(keys.TDES, []byte("@ABCDEFGHIJKLMNO"))

// terminal runs scripts of raw commands. Every key is the factory's.
type terminal struct {
	t       testing.TB
	card    *sim.Card
	channel *scp.Channel
	last    apdu.Response
}

// run plays steps separated by semicolons: hex for a plain command, "+hex" for
// a signed one, "open SET LEVEL", "pin HEADER DIGITS" and "reset". All but the
// last must succeed.
func (term *terminal) run(script string) {
	term.t.Helper()
	for step := range strings.SplitSeq(script, ";") {
		if term.last.Status != apdu.OK {
			term.t.Fatalf("status %s came before %q", term.last.Status.Hex(), step)
		}
		term.step(strings.TrimSpace(step))
	}
}

func (term *terminal) step(step string) {
	var answer []byte
	var err error
	switch verb, rest, _ := strings.Cut(step, " "); {
	case verb == "reset":
		answer, err = []byte{0x90, 0}, term.card.Reset()
	case verb == "open":
		arguments := testkit.Bytes(rest)
		answer, err = []byte{0x90, 0}, term.open(arguments[0], scp.Level(arguments[1]))
	case verb == "pin":
		block, _ := term.channel.EncryptSecret(testkit.Bytes((rest[9:] + "FFFFFFFFFFFFFF")[:16]))
		answer, err = term.channel.Transmit(slices.Concat(testkit.Bytes(rest[:8]+"08"), block))
	case step[0] == '+':
		answer, err = term.channel.Transmit(testkit.Bytes(step[1:]))
	default:
		answer, err = term.card.Transmit(testkit.Bytes(step))
	}
	if status, refused := apdu.StatusOf(err); refused {
		answer = apdu.Response{Status: status}.Encode()
	} else if err != nil {
		term.t.Fatalf("%s: %v", step, err)
	}
	term.last, _ = apdu.ParseResponse(answer)
}

func (term *terminal) open(set byte, level scp.Level) error {
	command := scp.InitializeCommand(set, make([]byte, 8))
	command.P2 = 1
	answer, err := apdu.Send(term.card, command)
	if err != nil {
		return err
	}
	hello, err := scp.ParseHello(command.Data, answer)
	if err != nil {
		return err
	}
	term.channel, err = hello.Authenticate(term.card, scp.Keys{ENC: testKey, MAC: testKey, DEK: testKey}, scp.Options{Level: level, RawAnswers: true})
	return err
}

func newTerminal(t testing.TB, variant sim.Variant) *terminal {
	return &terminal{t: t, card: sim.New(variant, testkit.Random(1)), last: apdu.Response{Status: apdu.OK}}
}

const (
	fresh   = selectPurse + ";"
	admin   = "open 03 11;"
	keyed   = fresh + admin + "pin 80240003 241234; +80D8018143 01" + keyData + "; +80D8028143 02" + keyData + "; +80D8038143 03" + keyData + ";"
	issued  = keyed + "+80E2800016" + parameters + "; reset;" + fresh
	banked  = issued + admin + "+80DA020610" + context + ";"
	debit   = "open 01 11;"
	credit  = "open 02 11;"
	topUp   = "+9044010004 0978 0BB8; +9046000010" + context + ";"
	funded  = issued + credit + topUp
	install = "open 00 01; +80E60C0021 07F044454D4F4E45 08F044454D4F4E4559 08F044454D4F4E4559 0100 03C9010A 00;"
)

func TestEachStatusWord(t *testing.T) {
	for name, c := range map[string]struct {
		variant sim.Variant
		script  string
		want    apdu.Status
	}{
		"a debit":                            {0, funded + debit + "+9044000004 0978 07D0; +9046000010" + context, 0x9000},
		"a credit up to the maximum":         {0, issued + credit + "+9044010004 0978 2710", 0x9000},
		"a debit at credit level":            {0, funded + "+9044000004 0978 0001", 0x9000},
		"a bank credit after the PIN":        {0, banked + credit + "pin 90200000 241234; +9044020004 0978 0001", 0x9000},
		"a bank credit at admin level":       {0, banked + "+9044020004 0978 0001", 0x9000},
		"unblocking with a MAC alone":        {0, issued + admin + "+80240000", 0x9000},
		"a wrong PIN":                        {0, issued + credit + "pin 90200000 249999", 0x63C2},
		"a malformed PIN block":              {0, issued + credit + "pin 90200000 341234", 0x63C2},
		"a short challenge":                  {0, fresh + "8050030107 00000000000000", 0x6700},
		"less than a MAC":                    {0, issued + admin + "84DA020407 00000000000000", 0x6700},
		"Lc is checked before the state":     {0, fresh + "8044000003 097800", 0x6700},
		"a wrong MAC":                        {0, issued + admin + "84DA02040A 0001 0000000000000000", 0x6982},
		"the MAC is checked before the INS":  {0, issued + admin + "84FF000008 0000000000000000", 0x6982},
		"a credit at debit level":            {0, issued + debit + "+9044010004 0978 0001", 0x6982},
		"a bank credit without the PIN":      {0, banked + credit + "+9044020004 0978 0001", 0x6982},
		"a reset forgets the PIN":            {0, banked + credit + "pin 90200000 241234; reset;" + fresh + credit + "+9044020004 0978 0001", 0x6982},
		"a transaction without R-MAC":        {0, issued + "open 02 01; +9044010004 0978 0001", 0x6982},
		"a plain transaction":                {0, issued + credit + "8044010004 0978 0001", 0x6982},
		"PUT DATA at credit level":           {0, issued + credit + "+80DA020402 0001", 0x6982},
		"PUT KEY at credit level":            {0, issued + credit + "+80D8018143 01" + keyData, 0x6982},
		"unblocking at credit level":         {0, issued + credit + "+80240000", 0x6982},
		"STORE DATA without a channel":       {0, fresh + "80E2800016" + parameters, 0x6982},
		"a wrong key check value":            {0, fresh + admin + "+80D8018143 01" + strings.Replace(keyData, "8BAF47", "000000", 1), 0x6982},
		"the bank information in public":     {0, banked + "80CA020600", 0x6982},
		"a signed command without a channel": {0, issued + "944401000C 0978 0001 0000000000000000", 0x6985},
		"a plain command closes the channel": {0, issued + credit + "80CA020F00; +9044010004 0978 0001", 0x6985},
		"COMPLETE alone":                     {0, issued + credit + "+9046000010" + context, 0x6985},
		"COMPLETE twice":                     {0, funded + "+9046000010" + context, 0x6985},
		"COMPLETE not at once":               {0, issued + credit + "+9044010004 0978 0001; +80CA020F00; +9046000010" + context, 0x6985},
		"EXTERNAL AUTHENTICATE alone":        {0, issued + credit + "+8082110008 0000000000000000", 0x6985},
		"STORE DATA twice":                   {0, issued + admin + "+80E2800016" + parameters, 0x6985},
		"the log before personalisation":     {0, fresh + "00B2010C18", 0x6985},
		"PUT DATA before personalisation":    {0, fresh + admin + "+80DA020402 0001", 0x6985},
		"STORE DATA before the keys":         {0, fresh + admin + "pin 80240003 241234; +80E2800016" + parameters, 0x6A80},
		"a missing parameter":                {0, keyed + "+80E2800006 0104000003E9", 0x6A80},
		"an unknown parameter":               {0, keyed + "+80E2800003 080100", 0x6A80},
		"a maximum below the balance":        {0, funded + admin + "+80DA020402 0BB7", 0x6A80},
		"a negative maximum":                 {0, issued + admin + "+80DA020502 8000", 0x6A80},
		"unsetting a mandatory parameter":    {0, issued + admin + "+80DA0204", 0x6A80},
		"another key type":                   {0, fresh + admin + "+80D8018143 01 88" + keyData[2:], 0x6A80},
		"no bank comes before the level":     {0, issued + debit + "+9044020004 0978 0001", 0x6A81},
		"storing the balance":                {0, keyed + "+80E2800004 0F020001", 0x6A81},
		"writing the balance":                {0, issued + admin + "+80DA020F02 0001", 0x6A81},
		"changing the identifier":            {0, issued + admin + "+80DA020104 00000001", 0x6A81},
		"changing the currency of money":     {0, funded + admin + "+80DA020202 0840", 0x6A81},
		"another application":                {0, fresh + "00A4040005 A000000000", 0x6A82},
		"a void record":                      {0, funded + "00B2020C18", 0x6A83},
		"a cut TLV":                          {0, keyed + "+80E2800003 010400", 0x6A85},
		"an unknown key set":                 {0, issued + "open 04 11", 0x6A86},
		"debit keys before personalisation":  {0, fresh + "open 01 11", 0x6A86},
		"an unknown tag":                     {0, fresh + "80CA020800", 0x6A86},
		"record 51":                          {0, issued + "00B2330C18", 0x6A86},
		"two PIN tries":                      {0, fresh + admin + "pin 80240002 241234", 0x6A86},
		"18 bytes of a record":               {0, funded + "00B2010C12", 0x6C18},
		"an unknown instruction":             {0, fresh + "80FF0000", 0x6D00},
		"an unknown class":                   {0, fresh + "90CA020F00", 0x6E00},
		"a fourth transaction":               {0, funded + topUp + topUp + "+9044010004 0840 0000", 0x9102},
		"currency comes before the amount":   {0, issued + credit + "+9044010004 0840 0000", 0x9401},
		"a credit over the maximum":          {0, funded + "+9044010004 0978 1B59", 0x9402},
		"a debit over the limit":             {0, funded + "+9044000004 0978 07D1", 0x9403},
		"a debit over the balance":           {0, issued + debit + "+9044000004 0978 0001", 0x9403},
		"an amount of zero":                  {0, issued + credit + "+9044010004 0978 0000", 0x9404},
		"a negative amount":                  {0, funded + "+9044000004 0978 FFFF", 0x9404},
		"OP-2.0 before INSTALL":              {sim.OP20, selectPurse, 0x6A82},
		"OP-2.0 has no R-MAC level":          {sim.OP20, install + fresh + "open 03 11", 0x6A86},
		"OP-2.0 leaves the PIN to OP":        {sim.OP20, install + fresh + "open 03 01; +80240000", 0x6D00},
		"INSTALL without a channel":          {sim.OP20, "80E6200006 000000000000", 0x6982},
		"OP-2.1 leaves the keys to OP":       {sim.OP21, install + fresh + "80D8018143 01" + keyData, 0x6D00},
		"OP-2.1 leaves STORE DATA to OP":     {sim.OP21, install + fresh + "80E2800016" + parameters, 0x6985},
		"OP-2.1 opens only when issued":      {sim.OP21, install + fresh + "open 03 11", 0x6985},
		"STORE DATA without its INSTALL":     {sim.OP21, install + "+80E2800016" + parameters, 0x6985},
		"a key set that the domain lacks":    {sim.OP21, "open 03 01", 0x6A88},
	} {
		t.Run(name, func(t *testing.T) {
			term := newTerminal(t, c.variant)
			if term.run(c.script); term.last.Status != c.want {
				t.Errorf("got %s, want %s", term.last.Status.Hex(), c.want.Hex())
			}
		})
	}
}

func TestWrongHostCryptogramUnderARightMAC(t *testing.T) {
	term := newTerminal(t, sim.StandAlone)
	term.run(fresh + "8050030108 0000000000000000")
	challenge := term.last.Data[12:20]
	session, _ := testKey.Encrypt(slices.Concat(challenge[4:], make([]byte, 4), challenge[:4], make([]byte, 4)))
	command := testkit.Bytes("8482110010 0000000000000000")
	mac, _ := keys.CBCMAC(keys.Must(keys.TDES, session), nil, keys.Pad80(command, 8))
	if got, _ := term.card.Transmit(append(command, mac...)); !bytes.Equal(got, []byte{0x63, 0x00}) {
		t.Errorf("got %X, want 6300", got)
	}
}

func TestBlockedPINStaysBlockedWithoutPower(t *testing.T) {
	term := newTerminal(t, sim.StandAlone)
	term.run(issued + "open 02 11")
	for range 3 {
		term.step("pin 90200000 249999")
	}
	saved, err := term.card.MarshalBinary()
	term = newTerminal(t, sim.StandAlone)
	if err != nil || term.card.UnmarshalBinary(saved) != nil {
		t.Fatal("the card was not saved and restored", err)
	}
	if term.run(fresh + credit + "pin 90200000 241234"); term.last.Status != 0x6983 {
		t.Errorf("got %s, want 6983", term.last.Status.Hex())
	}
}

func TestAnswersByteForByte(t *testing.T) {
	for script, want := range map[string]string{
		selectPurse:           "00",
		funded + selectPurse:  "10 0002 0978 0BB8 07D0 1B58",
		funded + "80CA020F00": "02 0BB8",
		issued + "80CA020700": "00",
		funded + "+9044000004 0978 0064; +9046000010" + context + "; 00B2010C18": "0002 0978 FF9C 0B54" + context,
		banked + "pin 90200000 241234; 80CA021100":                               "01 B0",
	} {
		term := newTerminal(t, sim.StandAlone)
		if term.run(script); !bytes.Equal(term.last.Data, testkit.Bytes(want)) {
			t.Errorf("got %X, want %s", term.last.Data, want)
		}
	}
}

// The signed block is spelt out here as A.2.5 gives it.
func TestRMACCoversThePlainCommandAndTheAnswer(t *testing.T) {
	term := newTerminal(t, sim.StandAlone)
	term.run(issued + credit + "+9044010004 0978 0064")
	want, _ := keys.CBCMAC(term.channel.ResponseKey(), nil, testkit.Bytes("9044010004 09780064 04 000003E9 9000 8000000000000000"))
	if !bytes.Equal(term.last.Data, append(testkit.Bytes("000003E9"), want...)) {
		t.Errorf("got %X, want the R-MAC %X", term.last.Data, want)
	}
}

func FuzzCommands(f *testing.F) {
	for _, seed := range []string{"", "00A40400", "80E2800003010400", "80E60C0006000000000000", "9044020004097800FF", "80240003"} {
		f.Add(testkit.Bytes(seed), uint8(0))
	}
	f.Fuzz(func(t *testing.T, command []byte, n uint8) {
		variant, script := sim.StandAlone, []string{keyed, banked, funded}[n%3]
		if n%4 == 3 {
			variant, script = sim.OP21, install
		}
		term := newTerminal(t, variant)
		term.run(strings.TrimSuffix(script, ";"))
		_, _ = term.channel.Transmit(command)
		if answer, err := term.card.Transmit(command); err != nil || len(answer) < 2 {
			t.Fatalf("got %X, %v", answer, err)
		}
	})
}
