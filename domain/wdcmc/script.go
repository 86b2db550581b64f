package wdcmc

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

const maxLineLength = 2000

// Line is a command of a personalisation script: hex and {placeholders},
// optionally followed by "=" and the answer that it must get. A line that
// names a key is sent once for each key set.
type Line struct {
	command, answer []token
	perSet          bool
}

// token is bytes, or a placeholder with the purpose of the key that it names.
type token struct {
	literal []byte
	name    string
	purpose Purpose
}

// values is what placeholders stand for.
type values struct {
	Product
	holder Holder
	csn    CSN
	set    Set
	keys   CardKeys
}

func bytes16(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

var placeholders = map[string]func(values) []byte{
	"lc":           nil,
	"le":           nil,
	"can":          func(v values) []byte { return v.holder.CAN[:] },
	"csn":          func(v values) []byte { return v.csn[:] },
	"created":      func(v values) []byte { return bytes16(v.holder.Created) },
	"expires":      func(v values) []byte { return bytes16(v.holder.Expires) },
	"auto_top_up":  func(v values) []byte { return bytes24(int64(v.holder.AutoLoad)) },
	"max_balance":  func(v values) []byte { return bytes24(int64(v.MaxBalance)) },
	"application":  func(v values) []byte { return bytes16(v.Layout.Application) },
	"purse":        func(v values) []byte { return []byte{v.Layout.Purse} },
	"product_file": func(v values) []byte { return []byte{v.Layout.ProductFile} },
	"product_size": func(v values) []byte { return []byte{byte(v.Layout.ProductSize)} },
}

var (
	keyPlaceholders = []string{"key", "kcv", "ref"}
	tokenPattern    = regexp.MustCompile(`\{[^{}]*\}|[^\s{}]+|[{}]`)
)

// ParseLine reads a line of at most 2000 characters, and checks that it makes a
// well-formed command.
func ParseLine(text string) (line Line, err error) {
	if len(text) > maxLineLength {
		return Line{}, fmt.Errorf("a command has at most %d characters", maxLineLength)
	}
	command, answer, _ := strings.Cut(text, "=")
	if line.command, err = parseTokens(command); err != nil {
		return Line{}, err
	}
	if line.answer, err = parseTokens(answer); err != nil {
		return Line{}, err
	}
	line.perSet = slices.ContainsFunc(slices.Concat(line.command, line.answer), func(t token) bool { return t.purpose != "" })
	sample := values{keys: CardKeys{}}
	for _, purpose := range CardPurposes() {
		sample.keys[purpose] = keys.Must(keys.TDES, make([]byte, keySize))
	}
	_, _, err = line.fill(sample)
	return line, err
}

func parseTokens(text string) ([]token, error) {
	var tokens []token
	for _, word := range tokenPattern.FindAllString(text, -1) {
		if len(word) == 1 || word[0] != '{' {
			literal, err := hex.DecodeString(word)
			if err != nil {
				return nil, fmt.Errorf("%.20q is neither pairs of hex digits nor a {placeholder}", word)
			}
			tokens = append(tokens, token{literal: literal})
			continue
		}
		name, purpose, ofKey := strings.Cut(word[1:len(word)-1], ":")
		_, known := placeholders[name]
		if ofKey {
			known = slices.Contains(keyPlaceholders, name) && slices.Contains(CardPurposes(), Purpose(purpose))
		}
		if !known {
			return nil, fmt.Errorf("%.40s is not a placeholder; there are {can}, {csn}, {lc}, {key:credit} and others", word)
		}
		tokens = append(tokens, token{name: name, purpose: Purpose(purpose)})
	}
	return tokens, nil
}

// Uses reports whether the line's command has a placeholder, such as "can" or
// "key:credit".
func (l Line) Uses(placeholder string) bool {
	name, purpose, _ := strings.Cut(placeholder, ":")
	return slices.ContainsFunc(l.command, func(t token) bool { return t.name == name && t.purpose == Purpose(purpose) })
}

// Personal reports whether the line needs a key or anything about one card.
func (l Line) Personal() bool {
	return l.perSet || slices.ContainsFunc([]string{"can", "csn", "created", "expires", "auto_top_up"}, l.Uses)
}

func (t token) fill(v values) ([]byte, error) {
	switch t.name {
	case "":
		return t.literal, nil
	case "lc", "le":
		return []byte{0}, nil
	case "ref":
		return v.Layout.pair(t.purpose, v.set).Card.bytes(), nil
	case "key":
		return v.keys[t.purpose].Bytes(), nil
	case "kcv":
		return keys.KCV(v.keys[t.purpose])
	}
	return placeholders[t.name](v), nil
}

// fillTokens lets {lc} count what follows it, but for {le}, which is 00.
func fillTokens(tokens []token, v values) ([]byte, error) {
	var raw []byte
	count := 0
	for _, t := range slices.Backward(tokens) {
		part, err := t.fill(v)
		if err != nil {
			return nil, err
		}
		if t.name == "lc" {
			part[0] = byte(count)
		}
		if raw = slices.Concat(part, raw); t.name != "le" {
			count += len(part)
		}
	}
	return raw, nil
}

func (l Line) fill(v values) (apdu.Command, []byte, error) {
	raw, err := fillTokens(l.command, v)
	if err != nil {
		return apdu.Command{}, nil, err
	}
	command, err := apdu.ParseCommand(raw)
	if err != nil {
		return apdu.Command{}, nil, err
	}
	answer, err := fillTokens(l.answer, v)
	return command, answer, err
}

// send keeps the card's answer out of its errors, since it may hold a secret.
func (l Line) send(card apdu.Card, v values) ([]byte, error) {
	command, expected, err := l.fill(v)
	if err != nil {
		return nil, err
	}
	answer, err := apdu.Send(card, command)
	if err == nil && len(expected) > 0 && !bytes.Equal(answer, expected) {
		err = errors.New("the card's answer is not the one that the script expects")
	}
	return answer, err
}
