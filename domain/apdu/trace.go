package apdu

import "fmt"

// Meaning is how a command appears in a trace. Data is hidden unless it is
// declared public, so a command that nobody described leaks nothing.
type Meaning struct {
	Name string
	// PublicCommand and PublicAnswer say that the data holds no key, PIN,
	// cryptogram, card number or name.
	PublicCommand, PublicAnswer bool
}

// DescribeISO names the common commands of ISO 7816-4 and GlobalPlatform.
func DescribeISO(c Command) Meaning {
	switch c.INS {
	case 0xA4:
		return Meaning{Name: "SELECT", PublicCommand: true, PublicAnswer: true}
	case 0x84:
		return Meaning{Name: "GET CHALLENGE", PublicAnswer: true}
	case 0x50:
		return Meaning{Name: "INITIALIZE UPDATE", PublicCommand: true}
	}
	if name, ok := commandNames[c.INS]; ok {
		return Meaning{Name: name}
	}
	return Meaning{Name: fmt.Sprintf("Command %02X", c.INS)}
}

var commandNames = map[byte]string{
	0x20: "VERIFY", 0x24: "CHANGE PIN", 0x82: "EXTERNAL AUTHENTICATE", 0x88: "INTERNAL AUTHENTICATE",
	0xB0: "READ BINARY", 0xB2: "READ RECORD", 0xC0: "GET RESPONSE", 0xCA: "GET DATA",
	0xD6: "UPDATE BINARY", 0xD8: "PUT KEY", 0xDA: "PUT DATA", 0xDC: "UPDATE RECORD",
	0xE0: "CREATE FILE", 0xE2: "STORE DATA", 0xE6: "INSTALL",
}

// TraceLine is one exchange, with its secrets already masked.
type TraceLine struct {
	Name    string `json:"name"`
	Command string `json:"command"`
	Answer  string `json:"answer"`
	// Status is zero when no answer came.
	Status Status `json:"status"`
}

func (l TraceLine) String() string { return l.Name + ": " + l.Command + " -> " + l.Answer }

// Trace returns a Card that reports each exchange to emit.
func Trace(card Card, dialect Dialect, emit func(TraceLine)) Card {
	return &tracer{Card: card, dialect: dialect, emit: emit}
}

type tracer struct {
	Card
	dialect Dialect
	emit    func(TraceLine)
}

func (t *tracer) Transmit(command []byte) ([]byte, error) {
	answer, err := t.Card.Transmit(command)
	t.emit(t.dialect.Line(command, answer))
	return answer, err
}

// Line describes one exchange. An empty answer is one that never came.
func (d Dialect) Line(command, answer []byte) TraceLine {
	describe := d.Describe
	if describe == nil {
		describe = DescribeISO
	}
	meaning := Meaning{Name: "Malformed command"}
	line := TraceLine{Command: show(command, false), Answer: "no answer"}
	if c, err := ParseCommand(command); err == nil {
		meaning = describe(c)
		line.Command = fmt.Sprintf("% X", command)
		if len(c.Data) > 0 && !meaning.PublicCommand {
			line.Command = fmt.Sprintf("% X %s", command[:4], show(c.Data, false))
		}
	}
	if r, err := ParseResponse(answer); err == nil {
		line.Status, line.Answer = r.Status, r.Status.Hex()
		if len(r.Data) > 0 {
			line.Answer = show(r.Data, meaning.PublicAnswer) + " " + line.Answer
		}
	}
	line.Name = meaning.Name
	return line
}

func show(data []byte, public bool) string {
	if public {
		return fmt.Sprintf("% X", data)
	}
	return fmt.Sprintf("[%d bytes hidden]", len(data))
}
