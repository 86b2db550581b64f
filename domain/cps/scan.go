package cps

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
)

const (
	vnlSize = 4
	// maxRecord is what L-DATA's two bytes allow behind VNL and themselves.
	maxRecord = vnlSize + 2 + 0xFFFF
	// lookAhead is the longest data of another module that is skipped by its
	// length. Longer data is searched for the next chip record instead.
	lookAhead = 1 << 17
)

// Raw is one chip record of a batch file, not yet looked into.
type Raw struct {
	// Number counts the chip records from 1.
	Number int
	// Offset is where Data, which is sections 2 and 3 of Table 3-8, lies in the file.
	Offset int64
	Data   []byte
}

// Scan yields the chip records of a batch file one at a time, and passes over
// the data of other modules (2.5). It ends after an error, which is a
// [*FileError] unless reading failed.
func Scan(file io.Reader, mic string) iter.Seq2[Raw, error] {
	return func(yield func(Raw, error) bool) {
		s := scanner{in: bufio.NewReaderSize(file, 2*lookAhead), mic: mic}
		for {
			raw, err := s.next()
			if errors.Is(err, io.EOF) || !yield(raw, err) || err != nil {
				return
			}
		}
	}
}

type scanner struct {
	in      *bufio.Reader
	mic     string
	offset  int64
	records int
	ended   bool
}

// next searches for a header byte by byte, because Table 3-8 does not define the
// other modules. So that no card is lost silently, anything that is a chip
// record's header in all but one field is an error.
func (s *scanner) next() (Raw, error) {
	for boundary := true; ; {
		window, err := s.window()
		if err != nil {
			return Raw{}, err
		}
		if len(window) == 0 {
			return Raw{}, io.EOF
		}
		if raw, found, err := s.record(window, boundary); found || err != nil {
			return raw, err
		}
		skip := 0
		if boundary {
			skip = s.otherModule(window)
		}
		boundary = skip > 0 || window[0] == '\n' || window[0] == '\r'
		s.skip(max(skip, 1))
	}
}

// window returns the next lookAhead bytes, or those that the file has left. Past
// the end it does not try to refill the buffer, which would move all that is in it.
func (s *scanner) window() ([]byte, error) {
	if !s.ended {
		_, err := s.in.Peek(lookAhead)
		if s.ended = errors.Is(err, io.EOF); err != nil && !s.ended {
			return nil, fmt.Errorf("read the batch file: %w", err)
		}
	}
	return s.in.Peek(min(lookAhead, s.in.Buffered()))
}

func (s *scanner) skip(n int) {
	skipped, _ := s.in.Discard(n) // It cannot fail within the window.
	s.offset += int64(skipped)
}

func (s *scanner) fail(field string, at int, err error) (Raw, bool, error) {
	return Raw{}, false, &FileError{Record: s.records + 1, Field: field, Offset: s.offset + int64(at), Err: err}
}

func (s *scanner) record(window []byte, boundary bool) (_ Raw, found bool, _ error) {
	start := len(s.mic) + lccaSize
	ours := bytes.HasPrefix(window, []byte(s.mic))
	if len(window) < start+vnlSize+2 {
		if _, numeric := decimal(window[min(len(s.mic), len(window)):min(start, len(window))]); numeric &&
			((ours && len(window) >= start) || (boundary && (ours || bytes.HasPrefix([]byte(s.mic), window)))) {
			return s.fail("LCCA", 0, errors.New("the file ends inside the record's header"))
		}
		return Raw{}, false, nil
	}
	length, numeric := decimal(window[len(s.mic):start])
	known := knownLayout(window[start:])
	switch {
	case ours && known && !numeric:
		return s.fail("LCCA", len(s.mic), errors.New("it is not seven decimal digits"))
	case ours && numeric && !known:
		return s.fail("VNL", start, fmt.Errorf("the layout %q is neither 02.1 nor 02.2", window[start:start+vnlSize]))
	case !ours && isChipRecord(window[len(s.mic):]):
		return s.fail("MIC", 0, fmt.Errorf("the chip data is marked %q, and the module identifier (mic) is set to %q", window[:len(s.mic)], s.mic))
	case !ours || !numeric:
		return Raw{}, false, nil
	case length > maxRecord:
		return s.fail("LCCA", len(s.mic), fmt.Errorf("it announces %d bytes; a record has at most %d", length, maxRecord))
	case start+length > len(window):
		return s.fail("LCCA", len(s.mic), fmt.Errorf("it announces %d bytes, but the file ends after %d", length, len(window)-start))
	}
	s.records++
	raw := Raw{Number: s.records, Offset: s.offset + int64(start), Data: bytes.Clone(window[start : start+length])}
	s.skip(start + length)
	return raw, true, nil
}

// otherModule returns the size of another module that is framed as ours is, with
// an identifier and seven digits of length, so that text inside it is not taken
// for a header. Else it returns zero.
func (s *scanner) otherModule(window []byte) int {
	for _, width := range []int{len(s.mic), 1, 2, 3, 4, 5, 6, 7} {
		end, framed := frame(window, width)
		if !framed || end > len(window) || isChipRecord(window[width:]) {
			continue
		}
		// Digits can look like a frame by chance. One of another width is believed
		// only if it hides no record.
		if rest := window[end:]; startsModule(rest) && (width == len(s.mic) || !hidesRecord(window, end)) {
			return end
		}
	}
	return 0
}

func startsModule(data []byte) bool {
	return len(data) == 0 || data[0] == '\r' || data[0] == '\n' || slices.ContainsFunc([]int{1, 2, 3, 4, 5, 6, 7}, func(width int) bool {
		_, framed := frame(data, width)
		return framed
	})
}

func hidesRecord(window []byte, end int) bool {
	for i := range end {
		if isChipRecord(window[i:]) {
			return true
		}
	}
	return false
}

// frame returns the end of a module whose identifier has the given width.
func frame(data []byte, width int) (end int, ok bool) {
	if len(data) < width+lccaSize || bytes.ContainsFunc(data[:width], func(r rune) bool { return r < ' ' || r > '~' }) {
		return 0, false
	}
	length, numeric := decimal(data[width : width+lccaSize])
	return width + lccaSize + length, numeric
}

// isChipRecord reports whether data starts with an LCCA, a VNL and an L-DATA
// that agree.
func isChipRecord(data []byte) bool {
	if len(data) < lccaSize+vnlSize+2 || !knownLayout(data[lccaSize:]) {
		return false
	}
	length, numeric := decimal(data[:lccaSize])
	return numeric && length == vnlSize+2+int(binary.BigEndian.Uint16(data[lccaSize+vnlSize:]))
}

func knownLayout(data []byte) bool {
	return bytes.HasPrefix(data, []byte(Layout21)) || bytes.HasPrefix(data, []byte(Layout22))
}

func decimal(digits []byte) (n int, ok bool) {
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = n*10 + int(digit-'0')
	}
	return n, true
}
