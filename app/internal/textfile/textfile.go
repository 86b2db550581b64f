// Package textfile turns the bytes of a text file into a string, however
// Windows or a spreadsheet saved it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrNotUnicode means that a file is in some code page.
var ErrNotUnicode = errors.New("the text is not UTF-8")

// Read returns a file's bytes, and refuses one of more than limit without reading it all.
func Read(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s has more than %d KiB, which is the limit", path, limit>>10)
	}
	return data, err
}

// Unicode decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
// The mark is dropped and every line ends in LF. An error names the line.
func Unicode(data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		return Decode(data, wide)
	}
	text := tidy(string(data))
	if utf8.ValidString(text) {
		return text, nil
	}
	number := 1
	for line := range strings.Lines(text) {
		if !utf8.ValidString(line) {
			break
		}
		number++
	}
	return "", fmt.Errorf("line %d: %w", number, ErrNotUnicode)
}

// Decode is [Unicode] for a known encoding.
func Decode(data []byte, from encoding.Encoding) (string, error) {
	decoded, err := from.NewDecoder().Bytes(data)
	if err != nil {
		return "", fmt.Errorf("decode the text: %w", err)
	}
	return tidy(string(decoded)), nil
}

func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xFF\xFE\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xFF\xFE"), len(data) >= 4 && data[0] != 0 && data[1] == 0 && data[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xFE\xFF"), len(data) >= 4 && data[0] == 0 && data[1] != 0 && data[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// tidy also drops the Ctrl-Z with which DOS programs end a file.
func tidy(text string) string {
	text = strings.TrimSuffix(strings.TrimLeft(text, "\uFEFF"), "\x1A")
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\r\n", "\n"), "\r\n", "\n")
	return strings.ReplaceAll(text, "\r", "\n")
}
