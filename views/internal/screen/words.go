package screen

import (
	"cmp"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

var (
	commandLineAside = regexp.MustCompile(" \\((`|--)[^)]*\\)|,? (or with|from|as in) `[^`]*`")
	quotedCommand    = regexp.MustCompile("`samdesk [^`]*`")
)

// ForWindow drops a message's asides about commands and flags, which the window
// replaces with buttons and lists. A command that the sentence needs becomes
// the title of its task.
func (c *Context) ForWindow(text string) string {
	return quotedCommand.ReplaceAllStringFunc(commandLineAside.ReplaceAllString(text, ""), func(quoted string) string {
		command := strings.Trim(quoted, "`")
		for words := strings.Fields(command)[1:]; len(words) > 0; words = words[:len(words)-1] {
			if job, ok := c.Desk.Catalog.Job(strings.Join(words, " ")); ok {
				return "“" + job.Title + "”"
			}
		}
		return "“" + command + "”"
	})
}

// plainHeadings spell out the short names that lists and commands give columns.
var plainHeadings = map[string]string{
	"pan": "Card number", "can": "Card number", "psn": "Sequence", "pin": "PIN", "auto_top_up": "Auto top-up",
	"card_id": "Card ID", "purse_id": "Purse ID", "KCV": "Check value", "Ref": "Reference",
}

// headings turns column names such as "bank_account" into "Bank account".
func headings(columns []string) []string {
	plain := make([]string, len(columns))
	for i, name := range columns {
		if first, size := utf8.DecodeRuneInString(name); size > 0 {
			plain[i] = cmp.Or(plainHeadings[name], string(unicode.ToUpper(first))+strings.ReplaceAll(name[size:], "_", " "))
		}
	}
	return plain
}
