// Package script reads APDU scripts, in the syntax of the ACOS6-SAM manual
// (section 11) and in that of pcsc-tools' scriptor. One file may mix them.
//
//	; a comment, as is a line after #
//	00 A4 00 00 02 43 05 (61xx)
//	00 B0 00 00 04 [11 22
//	                33 xx] (9000)
//	00 D6 00 00 02 \
//	  11 22
//	reset
//	exit
//
// Scripts hold keys, so no error quotes more than one character of them.
package script

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"samdesk/app/internal/textfile"
	"samdesk/domain/apdu"
)

// MaxSize is the size of the largest script, in bytes.
const MaxSize = 4 << 20

// Step is a command and what is expected of its answer, or a reset.
type Step struct {
	// Line is where the step starts, counted from 1.
	Line int
	// Command is nil for a reset.
	Command []byte
	// Data and Status are nil where anything will do.
	Data, Status *Pattern
}

// Pattern is hex digits in upper case, with X for any digit.
type Pattern string

// mismatch returns the index of the first byte that does not fit, or -1.
func (p Pattern) mismatch(value []byte) int {
	digits := fmt.Sprintf("%X", value)
	for i := range max(len(p), len(digits)) {
		if i >= len(p) || i >= len(digits) || p[i] != 'X' && p[i] != digits[i] {
			return i / 2
		}
	}
	return -1
}

// Check compares an answer with what the step expects.
func (s Step) Check(answer apdu.Response) error {
	if s.Status != nil && s.Status.mismatch([]byte{answer.Status.SW1(), answer.Status.SW2()}) >= 0 {
		return at(s.Line, "expected status %s, but the card answered: %w", *s.Status, answer.Status)
	}
	switch {
	case s.Data == nil:
	case len(*s.Data) != 2*len(answer.Data):
		return at(s.Line, "expected %d bytes of data, but the card gave %d (status %s)", len(*s.Data)/2, len(answer.Data), answer.Status.Hex())
	case s.Data.mismatch(answer.Data) >= 0:
		return at(s.Line, "the card's data differs from what is expected at byte %d", s.Data.mismatch(answer.Data)+1)
	}
	return nil
}

// Parse reads a whole script, or says what is wrong with its first bad line.
func Parse(file []byte) ([]Step, error) {
	if len(file) > MaxSize {
		return nil, fmt.Errorf("a script may have at most %d MiB", MaxSize>>20)
	}
	text, err := decode(file)
	if err != nil {
		return nil, err
	}
	var p parser
	for line := range strings.SplitSeq(text, "\n") {
		p.line++
		if err := p.read(line); err != nil {
			return nil, err
		}
		if p.exited {
			break
		}
	}
	if err := p.flush(); err != nil {
		return nil, err
	}
	if len(p.steps) == 0 {
		return nil, errors.New("there is no command in the script")
	}
	return p.steps, nil
}

// decode takes any code page for Windows-1252, since only comments and spaces
// can be other than ASCII.
func decode(file []byte) (string, error) {
	text, err := textfile.Unicode(file)
	if err != nil {
		text, err = textfile.Decode(file, charmap.Windows1252)
	}
	if err != nil || strings.ContainsRune(text, 0) {
		return "", errors.New("the script is not plain text: save it as UTF-8")
	}
	return text, nil
}

func at(line int, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}
