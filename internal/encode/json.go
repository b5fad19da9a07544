package encode

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// JSON writes the value that text describes, with its types and its nesting.
// If text is not JSON, it writes nothing and returns false.
func (e *Encoder) JSON(key string, text []byte) bool {
	if !json.Valid(text) {
		return false
	}
	var p JSONParser
	p.Write(e, key, text)
	return true
}

// A JSONParser takes apart text that json.Valid has accepted. It allocates only
// to grow its scratch space.
type JSONParser struct {
	// Attrs makes the members of objects attributes, which ReplaceAttr sees.
	Attrs bool

	unescaped []byte // a stack of the strings that had escapes
}

// Reset reuses the scratch space, which invalidates every string returned.
func (p *JSONParser) Reset() {
	if p.unescaped = p.unescaped[:0]; cap(p.unescaped) > maxKept {
		p.unescaped = nil
	}
}

// Write encodes the value at the start of text, and returns what follows it.
func (p *JSONParser) Write(e *Encoder, key string, text []byte) (rest []byte) {
	text = skipSeparators(text)
	if text[0] == '{' || text[0] == '[' {
		return p.container(e, key, text)
	}
	v, rest := p.scalar(text)
	if p.Attrs && e.Replaces() { // which may keep what it is given
		if v.Kind() == slog.KindString {
			v = slog.StringValue(strings.Clone(v.String()))
		}
		e.replacedAttr(slog.Attr{Key: strings.Clone(key), Value: v})
	} else {
		e.Value(key, v)
	}
	return rest
}

func (p *JSONParser) scalar(text []byte) (v slog.Value, rest []byte) {
	if text[0] == '"' {
		s, rest := p.String(text)
		return slog.StringValue(s), rest
	}
	literal, rest := SplitJSON(text)
	switch literal[0] {
	case 't', 'f':
		return slog.BoolValue(literal[0] == 't'), rest
	case 'n':
		return slog.Value{}, rest
	}
	return number(literal), rest
}

func (p *JSONParser) container(e *Encoder, key string, text []byte) []byte {
	keyed := text[0] == '{'
	if p.Attrs {
		e.OpenAttr(key, !keyed)
	} else if keyed {
		e.OpenMap(key)
	} else {
		e.OpenArray(key)
	}
	rest := skipSeparators(text[1:])
	for rest[0] != '}' && rest[0] != ']' {
		if e.Full() {
			_, rest = SplitJSON(rest)
		} else {
			name := ""
			if keyed {
				name, rest = p.String(rest)
			}
			rest = p.Write(e, name, rest)
		}
		rest = skipSeparators(rest)
	}
	e.Close()
	return rest[1:]
}

// number keeps an integer exact: as a string if it is too large for OTLP's.
func number(literal []byte) slog.Value {
	if n, ok := ParseInt(literal); ok {
		return slog.Int64Value(n)
	}
	if bytes.ContainsAny(literal, ".eE") {
		if f, err := strconv.ParseFloat(View(literal), 64); err == nil {
			return slog.Float64Value(f)
		}
	}
	return slog.StringValue(View(literal))
}

// ParseInt reads a decimal int64. Unlike strconv, it does not allocate an error.
func ParseInt(literal []byte) (int64, bool) {
	digits, negative := bytes.CutPrefix(literal, []byte("-"))
	if len(digits) == 0 || len(digits) > 19 {
		return 0, false
	}
	var n uint64
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	if negative {
		return -int64(n), n <= 1<<63
	}
	return int64(n), n < 1<<63
}

func skipSeparators(text []byte) []byte {
	for len(text) > 0 && (text[0] <= ' ' || text[0] == ',' || text[0] == ':') {
		text = text[1:]
	}
	return text
}

// SplitJSON cuts the next value, or member name, from text. At the end of an
// object or an array, value is empty.
func SplitJSON(text []byte) (value, rest []byte) {
	text = skipSeparators(text)
	depth := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
			if depth == 0 {
				return text[:i+1], text[i+1:]
			}
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == '}' || c == ']' || c == ',' || c <= ' '):
			return text[:i], text[i:]
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return text[:i+1], text[i+1:]
			}
		}
	}
	return text, nil
}

// JSONMember returns the value of the named member of a valid JSON object; or nil,
// also if text is no object.
func JSONMember(text []byte, name string) []byte {
	if text = skipSeparators(text); len(text) == 0 || text[0] != '{' {
		return nil
	}
	for key, rest := SplitJSON(text[1:]); len(key) > 0; key, rest = SplitJSON(rest) {
		var value []byte
		if value, rest = SplitJSON(rest); string(key[1:len(key)-1]) == name {
			return value
		}
	}
	return nil
}

// String reads the string at the start of text. The result points into text or
// into the parser.
func (p *JSONParser) String(text []byte) (s string, rest []byte) {
	quoted, rest := SplitJSON(text)
	raw := quoted[1 : len(quoted)-1]
	if bytes.IndexByte(raw, '\\') < 0 {
		return View(raw), rest
	}
	out := p.unescaped
	for len(raw) > 0 {
		if raw[0] != '\\' {
			out, raw = append(out, raw[0]), raw[1:]
			continue
		}
		if raw[1] != 'u' {
			out, raw = append(out, unescape(raw[1])), raw[2:]
			continue
		}
		r := hexRune(raw[2:6])
		if raw = raw[6:]; utf16.IsSurrogate(r) && bytes.HasPrefix(raw, []byte(`\u`)) {
			if pair := utf16.DecodeRune(r, hexRune(raw[2:6])); pair != utf8.RuneError {
				r, raw = pair, raw[6:]
			}
		}
		out = utf8.AppendRune(out, r)
	}
	s, p.unescaped = View(out[len(p.unescaped):]), out
	return s, rest
}

func unescape(c byte) byte {
	switch c {
	case 'b':
		return '\b'
	case 'f':
		return '\f'
	case 'n':
		return '\n'
	case 'r':
		return '\r'
	case 't':
		return '\t'
	}
	return c
}

func hexRune(digits []byte) rune {
	n, _ := strconv.ParseUint(View(digits), 16, 16) // json.Valid checked the digits
	return rune(n)
}
