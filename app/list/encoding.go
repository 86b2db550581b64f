package list

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"

	"samdesk/app/internal/textfile"
)

// decodeText decodes a list. A file does not say which code page it is in, so
// without a name Windows-1252 is taken, with a note, and only if the result
// reads as words: the transliterated names are then shown before the run.
func decodeText(data []byte, name string) (text, note string, err error) {
	text, err = textfile.Unicode(data)
	if !errors.Is(err, textfile.ErrNotUnicode) {
		return text, "", err
	}
	if name != "" {
		named, unknown := htmlindex.Get(name)
		if unknown != nil {
			return "", "", fmt.Errorf("%q is not a known encoding, such as windows-1252", name)
		}
		text, err = textfile.Decode(data, named)
		return text, "", err
	}
	if text, err = textfile.Decode(data, charmap.Windows1252); err != nil {
		return "", "", err
	}
	number := 0
	for line := range strings.Lines(text) {
		if number++; !readsAsWestern(line) && !strings.ContainsRune(line, 0) {
			return "", "", fmt.Errorf("row %d: the code page is ambiguous: the file is not UTF-8, and does not read as Windows-1252. "+
				"Save it as CSV UTF-8, or choose its encoding (--encoding windows-1250, for example)", number)
		}
	}
	return text, "The list is not UTF-8 and was read as Windows-1252 (Western European). " +
		"If a name looks wrong, choose its encoding (--encoding) or save it as CSV UTF-8.", nil
}

// readsAsWestern looks for the traces that other code pages leave when read as
// Windows-1252: a symbol against a letter, or a run of accented letters.
func readsAsWestern(line string) bool {
	runes := []rune(line)
	letterAt := func(i int) bool { return i >= 0 && i < len(runes) && unicode.IsLetter(runes[i]) }
	run := 0
	for i, r := range runes {
		switch {
		case r <= unicode.MaxASCII:
			run = 0
		case r == utf8.RuneError, unicode.IsControl(r):
			return false
		case unicode.IsLetter(r):
			if run++; run > 3 {
				return false
			}
		case (letterAt(i-1) || letterAt(i+1)) && !strings.ContainsRune("\u00A0‘’“”«»–—´°…®™", r):
			return false
		}
	}
	return true
}
