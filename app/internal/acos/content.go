package acos

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"samdesk/app/list"
)

// template is a file's or record's content: hex, 'text' and {column} in any
// order. Each column has one width in every row, so what follows it stays put.
type template []piece

type piece struct {
	fixed  []byte
	column list.Column
}

// width is the bytes that a column takes, or 0 if it has no fixed width.
func width(c list.Column) int {
	const longestPAN = 19
	switch c.Type {
	case list.Number, list.Date:
		return 4
	case list.PAN:
		return longestPAN
	case list.PIN:
		return 0
	default:
		return max(c.Length, int(min(c.Max, list.MaxCell)))
	}
}

func (t template) size() int {
	size := 0
	for _, p := range t {
		if size += len(p.fixed); p.column.Name != "" {
			size += width(p.column)
		}
	}
	return size
}

func (t template) fill(row list.Row) []byte {
	var out []byte
	for _, p := range t {
		if out = append(out, p.fixed...); p.column.Name != "" {
			out = append(out, encodeCell(p.column, row.Get(p.column.Name))...)
		}
	}
	return out
}

// encodeCell writes a checked cell. An empty one is all padding.
func encodeCell(c list.Column, value string) []byte {
	out := make([]byte, width(c))
	switch c.Type {
	case list.Number:
		n, _ := strconv.ParseUint(value, 10, 32)
		binary.BigEndian.PutUint32(out, uint32(n))
	case list.Date, list.Hex:
		raw, _ := hex.DecodeString(strings.ReplaceAll(value, "-", ""))
		copy(out, raw)
	default:
		out = bytes.Repeat([]byte{' '}, len(out))
		copy(out, value)
	}
	return out
}

// template reads content that must fit into room bytes.
func (p *product) template(path, text string, room int) template {
	t, err := parseTemplate(text, p.columns)
	if err == nil && t.size() > room {
		err = fmt.Errorf("the content takes %d bytes, and there is room for %d", t.size(), room)
	}
	p.check(path, err)
	return t
}

func parseTemplate(text string, columns []list.Column) (template, error) {
	var t template
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		closing, enclosed := map[byte]string{'\'': "'", '{': "}"}[text[0]]
		if !enclosed {
			end := strings.IndexAny(text+"'", "'{")
			raw, err := hex.DecodeString(strings.Join(strings.Fields(text[:end]), ""))
			if err != nil {
				return nil, fmt.Errorf("%.40q is not whole bytes in hex: write text as 'text', and a column as {name}", strings.TrimSpace(text[:end]))
			}
			t, text = append(t, piece{fixed: raw}), text[end:]
			continue
		}
		inner, rest, closed := strings.Cut(text[1:], closing)
		if !closed {
			return nil, fmt.Errorf("%.40q lacks its closing %s", text, closing)
		}
		next := piece{fixed: []byte(inner)}
		if closing == "}" {
			column, err := contentColumn(inner, columns)
			if err != nil {
				return nil, err
			}
			next = piece{column: column}
		}
		t, text = append(t, next), rest
	}
	return t, nil
}

func contentColumn(name string, columns []list.Column) (list.Column, error) {
	i := slices.IndexFunc(columns, func(c list.Column) bool { return c.Name == name })
	if i < 0 {
		return list.Column{}, fmt.Errorf("there is no column %.40q: declare it under [columns]", name)
	}
	switch c := columns[i]; {
	case c.Type == list.PIN:
		return c, fmt.Errorf("the column %s is a PIN, which is never written to a file", name)
	case c.Type == list.Number && (c.Max <= 0 || c.Max > math.MaxUint32 || c.Min < 0):
		return c, fmt.Errorf("the column %s is written as 4 bytes: give it a max of at most %d", name, uint32(math.MaxUint32))
	case width(c) <= 0:
		return c, fmt.Errorf("the column %s needs a length or a max, which is its width on the card", name)
	default:
		return c, nil
	}
}
