package script

import (
	"encoding/hex"
	"strings"
	"unicode"

	"samdesk/domain/apdu"
)

const statusDigits = 4

// parser gathers lines of bytes until something shows how they divide into
// commands. A line is a command, unless it ends in a backslash, or a command
// that wraps without one is closed by an expectation.
type parser struct {
	steps  []Step
	line   int
	exited bool

	pending []byte
	pieces  []piece
	// joined is set while bytes extend the last piece.
	joined, backslash bool

	// closer is the bracket that the expectation begun on line opened awaits.
	closer   rune
	opened   int
	expected strings.Builder
}

// piece is where a line's bytes start in pending.
type piece struct{ line, start int }

func (p *parser) read(line string) error {
	if comment := strings.IndexAny(line, ";#"); comment >= 0 {
		line = line[:comment]
	}
	line = strings.TrimFunc(line, isSpace)
	switch strings.ToLower(line) {
	case "":
		return nil
	case "exit":
		p.exited = true
		return nil
	case "reset":
		err := p.flush()
		p.steps = append(p.steps, Step{Line: p.line})
		return err
	}
	line, p.backslash = strings.CutSuffix(line, `\`)
	for line != "" {
		n := strings.IndexFunc(line, func(r rune) bool { return isSpace(r) || strings.ContainsRune("[]()", r) })
		var err error
		switch {
		case n == 0:
			n, err = 1, p.bracket(rune(line[0]))
		case n < 0:
			n, err = len(line), p.digits(line)
		default:
			err = p.digits(line[:n])
		}
		if err != nil {
			return err
		}
		line = strings.TrimLeftFunc(line[n:], isSpace)
	}
	p.joined = p.joined && p.backslash
	return nil
}

// isSpace includes the invisible characters that come with copied text.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' }

func (p *parser) digits(word string) error {
	for _, r := range word {
		wildcard := p.closer != 0 && (r == 'x' || r == 'X')
		if !wildcard && !strings.ContainsRune("0123456789abcdefABCDEF", r) {
			return at(p.line, "%q is not a hex digit%s", r, hint(r))
		}
	}
	if len(word)%2 != 0 {
		return at(p.line, "a byte has lost or gained a digit: each has two")
	}
	if p.closer != 0 {
		p.expected.WriteString(strings.ToUpper(word))
		return nil
	}
	if !p.joined {
		p.pieces, p.joined = append(p.pieces, piece{p.line, len(p.pending)}), true
	}
	var err error
	p.pending, err = hex.AppendDecode(p.pending, []byte(word))
	return err
}

func hint(r rune) string {
	switch r {
	case 'O', 'o':
		return "; it is the letter, so is 0 meant?"
	case 'l', 'I':
		return "; it is the letter, so is 1 meant?"
	case 'x', 'X':
		return "; write bytes without 0x, and xx only in [data] or (status)"
	case '<', '>':
		return "; a transcript's lines are not a script"
	}
	return "; a comment starts with ; or #"
}

func (p *parser) bracket(r rune) error {
	switch {
	case p.closer == 0 && r == '[':
		p.closer, p.opened = ']', p.line
		return p.expect(false)
	case p.closer == 0 && r == '(':
		p.closer, p.opened = ')', p.line
		return p.expect(true)
	case p.closer == 0:
		return at(p.line, "%q closes nothing", r)
	case p.closer != r:
		return p.unclosed()
	}
	step, pattern := &p.steps[len(p.steps)-1], Pattern(p.expected.String())
	p.closer = 0
	p.expected.Reset()
	if r == ']' {
		step.Data = &pattern
		return nil
	}
	if len(pattern) != statusDigits {
		return at(p.opened, "a status has four digits, as in (9000) or (61xx)")
	}
	step.Status = &pattern
	return nil
}

func (p *parser) unclosed() error { return at(p.opened, "the closing %q is missing", p.closer) }

// expect ends the command to which an expectation belongs.
func (p *parser) expect(status bool) error {
	if len(p.pieces) > 0 {
		return p.divide()
	}
	if n := len(p.steps); status && n > 0 && p.steps[n-1].Data != nil && p.steps[n-1].Status == nil {
		return nil
	}
	return at(p.line, "an expected answer has no command before it")
}

// divide finds the one line from which the pending bytes are a command, with
// a command on each line before it.
func (p *parser) divide() error {
	first := -1
	for i, piece := range p.pieces {
		if _, err := apdu.ParseCommand(p.pending[piece.start:]); err == nil {
			if first >= 0 {
				return at(p.pieces[first].line, `this could be one command or several: end each with its status, or a wrapped line with \`)
			}
			first = i
		}
		if _, err := apdu.ParseCommand(p.bytes(i)); err != nil {
			if first < 0 {
				first = i // So that the error counts the wrapped lines too.
			}
			break
		}
	}
	p.pieces = p.pieces[:first+1]
	return p.commands()
}

// flush ends the commands before a reset or the end of the script.
func (p *parser) flush() error {
	switch {
	case p.closer != 0:
		return p.unclosed()
	case p.joined:
		return at(p.pieces[len(p.pieces)-1].line, `the command ends in \ but nothing follows`)
	}
	return p.commands()
}

// commands makes a step of each piece.
func (p *parser) commands() error {
	for i, piece := range p.pieces {
		if _, err := apdu.ParseCommand(p.bytes(i)); err != nil {
			return at(piece.line, "%w", err)
		}
		p.steps = append(p.steps, Step{Line: piece.line, Command: p.bytes(i)})
	}
	p.pending, p.pieces, p.joined = nil, nil, false
	return nil
}

func (p *parser) bytes(i int) []byte {
	end := len(p.pending)
	if i+1 < len(p.pieces) {
		end = p.pieces[i+1].start
	}
	return p.pending[p.pieces[i].start:end:end]
}
