package tools

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/tools/internal/script"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// Exchange is one step of a script as it went, with its secrets masked.
type Exchange struct {
	Line    int    `json:"line"`
	Name    string `json:"name"`
	Command string `json:"command"`
	Answer  string `json:"answer"`
	// Status is four hex digits, and Meaning what ISO 7816-4 means by them.
	// Both are empty for a reset, and where no answer came.
	Status  string `json:"status"`
	Meaning string `json:"meaning"`
	// Refused says that the status is not one of success.
	Refused bool `json:"refused"`
}

// Options are the ways in which commands can be sent and shown.
type Options struct {
	// FollowUp fetches the rest of an answer after 61xx and asks again after
	// 6Cxx. Scripts do that themselves.
	FollowUp bool
	// ShowReads shows what READ BINARY, READ RECORD and GET DATA return.
	ShowReads bool
}

// sender sends steps to one card.
type sender struct {
	card apdu.Card
	// public is whether the last command's answer may be shown, which also
	// goes for the GET RESPONSE that fetches it.
	public bool
}

// dialect is the card's own where its ATR tells it. An ACOS3, for one, refuses
// the interindustry GET RESPONSE.
func (s *sender) dialect() apdu.Dialect {
	if atr := s.card.ATR(); acos6.MatchesATR(atr) || acos3.MatchesATR(atr) {
		return acos6.CardDialect()
	}
	return apdu.Dialect{}
}

// run stops at the first step that does not go as the script expects.
func (s *sender) run(steps []script.Step, options Options, show func(Exchange)) error {
	for _, step := range steps {
		if err := s.step(step, options, show); err != nil {
			return err
		}
	}
	return nil
}

func (s *sender) step(step script.Step, options Options, show func(Exchange)) error {
	if step.Command == nil {
		if err := s.card.Reset(); err != nil {
			return fmt.Errorf("line %d: %w", step.Line, err)
		}
		show(Exchange{Line: step.Line, Name: "Reset", Answer: fmt.Sprintf("% X", s.card.ATR())})
		return nil
	}
	card := s.card
	if options.FollowUp {
		card = apdu.FollowUp(card, s.dialect())
	}
	raw, err := card.Transmit(step.Command)
	answer, malformed := apdu.ParseResponse(raw)
	line := apdu.Dialect{Describe: func(c apdu.Command) apdu.Meaning { return s.describe(c, answer.Data, options) }}.Line(step.Command, raw)
	exchange := Exchange{Line: step.Line, Name: line.Name, Command: line.Command, Answer: line.Answer}
	if err == nil {
		err = malformed
	}
	if err != nil {
		show(exchange)
		return &app.Problem{What: fmt.Sprintf("Line %d got no answer", step.Line), Card: app.MaybeChanged, Err: err}
	}
	exchange.Status, exchange.Meaning = answer.Status.Hex(), meaning(answer.Status)
	exchange.Refused = !slices.Contains([]byte{0x90, 0x91, moreData}, answer.Status.SW1())
	show(exchange)
	if _, counted := apdu.TriesLeft(answer.Status); step.Status == nil && (counted || answer.Status == apdu.AuthFailed) {
		return &app.Problem{
			What: fmt.Sprintf("Line %d failed an authentication, and more failures could lock the card", step.Line), Err: answer.Status,
			Advice: "Check the key or code. If the failure is meant, write its status after the command, as in (63Cx).",
		}
	}
	return step.Check(answer)
}

const (
	moreData    = 0x61
	wrongLe     = 0x6C
	proprietary = 0x80
)

func meaning(status apdu.Status) string {
	waiting := app.Count(int(status.SW2()-1)+1, "byte") // 00 stands for 256.
	switch status.SW1() {
	case moreData:
		return "done; GET RESPONSE fetches " + waiting
	case wrongLe:
		return "ask again for " + waiting
	}
	return status.Meaning()
}

// fileCommands are interindustry commands that [apdu.DescribeISO] leaves out,
// or names as GlobalPlatform does. A file's name and attributes are no secret.
var fileCommands = map[byte]apdu.Meaning{
	0x04: {Name: "DEACTIVATE FILE", PublicCommand: true},
	0x44: {Name: "ACTIVATE FILE", PublicCommand: true},
	0xD0: {Name: "WRITE BINARY"},
	0xD2: {Name: "WRITE RECORD"},
	0xE0: {Name: "CREATE FILE", PublicCommand: true},
	0xE2: {Name: "APPEND RECORD"},
	0xE4: {Name: "DELETE FILE", PublicCommand: true},
}

// contested are instructions to which proprietary classes give different
// meanings: 80 E2 stores data on an EMV card, and credits an ACOS3's purse.
var contested = []byte{0x24, 0x88, 0xD8, 0xDA, 0xE0, 0xE2, 0xE6}

func (s *sender) describe(c apdu.Command, answer []byte, options Options) apdu.Meaning {
	const readBinary, readRecord, getResponse, getData = 0xB0, 0xB2, 0xC0, 0xCA
	m, ok := fileCommands[c.INS]
	if !ok || c.CLA&proprietary != 0 {
		m = apdu.DescribeISO(c)
	}
	// With data, 80 CA is no read but an ACOS6-SAM's Get Key.
	if c.CLA&proprietary != 0 && (slices.Contains(contested, c.INS) || c.INS == getData && len(c.Data) > 0) {
		m = apdu.Meaning{Name: fmt.Sprintf("Command %02X", c.INS)}
	}
	if own := s.dialect().Describe; own != nil {
		m = own(c)
	}
	switch c.INS {
	case readBinary, readRecord, getData:
		m.PublicAnswer = options.ShowReads && len(c.Data) == 0
	case getResponse:
		m.PublicAnswer = s.public
	}
	s.public = m.PublicAnswer
	m.PublicAnswer = m.PublicAnswer && !holdsCardNumber(answer)
	return m
}

// holdsCardNumber looks for EMV's card number and track data, and takes a
// record that was read only in part to have them.
func holdsCardNumber(data []byte) bool {
	const record = 0x70
	objects, err := tlv.Parse(data)
	if err != nil {
		return data[0] == record
	}
	return slices.ContainsFunc([]tlv.Tag{0x5A, 0x56, 0x57, 0x9F6B}, func(tag tlv.Tag) bool {
		_, found := objects.Find(tag)
		return found
	})
}

// lostCard reports whether an error leaves no card to go on with.
func lostCard(err error) bool {
	return errors.Is(err, app.ErrInDoubt) || errors.Is(err, apdu.ErrRemoved)
}
