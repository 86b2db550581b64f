package list

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// spellings are the Latin letters and marks that Unicode does not decompose.
var spellings = map[rune]string{
	'ß': "ss", 'ẞ': "SS", 'æ': "ae", 'Æ': "AE", 'œ': "oe", 'Œ': "OE", 'ø': "o", 'Ø': "O",
	'ð': "d", 'Ð': "D", 'đ': "d", 'Đ': "D", 'þ': "th", 'Þ': "TH", 'ł': "l", 'Ł': "L",
	'ħ': "h", 'Ħ': "H", 'ı': "i", 'ŋ': "n", 'Ŋ': "N", 'ŧ': "t", 'Ŧ': "T", 'ə': "e", 'Ə': "E",
	'‘': "'", '’': "'", 'ʼ': "'", 'ʻ': "'", '“': `"`, '”': `"`, '‐': "-", '–': "-", '—': "-", '−': "-",
}

// doubleEncoded is UTF-8 that was read as Windows-1252 and saved again.
var doubleEncoded = regexp.MustCompile(`[ÃÂ][\x{80}-\x{BF}€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]`)

// transliterate spells text in the printable ASCII that cards hold. Accents
// are dropped. Another script is refused, since how a name is romanised is
// its owner's to say.
func transliterate(text string) (string, error) {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return text, nil
	}
	if strings.ContainsRune(text, utf8.RuneError) || doubleEncoded.MatchString(text) {
		return "", errors.New("the text was damaged by being saved in the wrong encoding: type it again")
	}
	capitals := !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsLower(r) && r != 'ß' })
	var out strings.Builder
	for _, r := range norm.NFKD.String(strings.ReplaceAll(text, "´", "'")) {
		switch spelling, known := spellings[r]; {
		case r >= ' ' && r <= '~':
			out.WriteRune(r)
		case known && capitals:
			out.WriteString(strings.ToUpper(spelling))
		case known:
			out.WriteString(spelling)
		case unicode.IsControl(r):
			return "", errors.New("the cell has a line break or another control character in it")
		case !unicode.In(r, unicode.Mn, unicode.Cf):
			return "", fmt.Errorf("%q cannot be written on a card: spell the text in Latin letters", r)
		}
	}
	return out.String(), nil
}
