package profile

import (
	"fmt"
	"strings"
)

const (
	// maxDepth is how deep a profile's keys, arrays and inline tables may nest.
	maxDepth = 16
	// maxPath is the longest path, which each value below it repeats.
	maxPath = 256
)

// locator finds the line of each path. It leaves syntax errors to the TOML
// library, and only has to end on any input.
type locator struct {
	rest   string
	line   int
	lines  map[string]int
	counts map[string]int // tables so far in each array of tables
	deep   bool
}

func locate(text string) (map[string]int, error) {
	l := &locator{rest: text, line: 1, lines: map[string]int{}, counts: map[string]int{}}
	table := ""
	for l.skipBlank(); l.rest != "" && !l.deep; l.skipBlank() {
		switch {
		case l.take("[["):
			table = l.key("")
			l.counts[table]++
			table = Index(table, l.counts[table]-1)
			l.lines[table] = l.line
			l.take("]]")
		case l.take("["):
			table = l.key("")
			l.take("]")
		default:
			l.pair(table, 0)
		}
	}
	if l.deep {
		return nil, fmt.Errorf("line %d: values are nested more than %d deep, or under keys of more than %d bytes", l.line, maxDepth, maxPath)
	}
	return l.lines, nil
}

func (l *locator) advance(n int) string {
	n = min(n, len(l.rest))
	passed := l.rest[:n]
	l.line += strings.Count(passed, "\n")
	l.rest = l.rest[n:]
	return passed
}

func (l *locator) take(prefix string) bool {
	if !strings.HasPrefix(l.rest, prefix) {
		return false
	}
	l.advance(len(prefix))
	return true
}

func (l *locator) until(stops string) string {
	if n := strings.IndexAny(l.rest, stops); n >= 0 {
		return l.advance(n)
	}
	return l.advance(len(l.rest))
}

func (l *locator) skipBlank() {
	for {
		l.advance(len(l.rest) - len(strings.TrimLeft(l.rest, " \t\r\n")))
		if !strings.HasPrefix(l.rest, "#") {
			return
		}
		l.until("\n")
	}
}

// key reads a dotted key below parent, stepping into the latest table of any
// array of tables on the way.
func (l *locator) key(parent string) string {
	path := parent
	for depth := 0; ; depth++ {
		l.deep = l.deep || depth > maxDepth
		l.skipBlank()
		name, quoted := l.quoted()
		if !quoted {
			name = l.until(" \t\r\n.=]}#")
		}
		path = strings.TrimPrefix(path+"."+name, ".")
		l.deep = l.deep || len(path) > maxPath
		if _, seen := l.lines[path]; !seen {
			l.lines[path] = l.line
		}
		l.skipBlank()
		if l.deep || !l.take(".") {
			return path
		}
		if n := l.counts[path]; n > 0 {
			path = Index(path, n-1)
		}
	}
}

func (l *locator) quoted() (string, bool) {
	for _, quote := range []string{`"""`, `'''`, `"`, `'`} {
		if !l.take(quote) {
			continue
		}
		end := 0
		for end < len(l.rest) && !strings.HasPrefix(l.rest[end:], quote) {
			if l.rest[end] == '\\' && quote[0] == '"' {
				end++
			}
			end++
		}
		text := l.advance(end)
		l.take(quote)
		return text, true
	}
	return "", false
}

func (l *locator) pair(table string, depth int) {
	path := l.key(table)
	if !l.take("=") {
		l.advance(1)
		return
	}
	l.skipBlank()
	l.value(path, depth)
}

func (l *locator) value(path string, depth int) {
	l.deep = l.deep || depth > maxDepth
	switch {
	case l.take("["):
		l.items("]", func(i int) {
			l.lines[Index(path, i)] = l.line
			l.value(Index(path, i), depth+1)
		})
	case l.take("{"):
		l.items("}", func(int) { l.pair(path, depth+1) })
	default:
		if _, quoted := l.quoted(); !quoted {
			l.advance(1)
		}
		l.until(",]}#\n")
	}
}

func (l *locator) items(closer string, item func(i int)) {
	for i := 0; !l.deep; i++ {
		if l.skipBlank(); l.rest == "" || l.take(closer) {
			return
		}
		item(i)
		l.skipBlank()
		l.take(",")
	}
}
