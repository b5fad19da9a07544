// Package yamlconf reads YAML files into structs, and describes those structs as
// a JSON Schema. Unlike a plain unmarshal, it merges files, substitutes variables,
// and reports every fault with its file, its line and the nearest valid name.
package yamlconf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// Limits on one file.
const (
	MaxBytes = 1 << 20
	MaxDepth = 64
	MaxNodes = 200_000 // with aliases expanded
)

// A Pos is a place in a file.
type Pos struct {
	File string
	Line int
}

// Errorf returns an error that starts with the place.
func (p Pos) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", p.File, p.Line, fmt.Errorf(format, args...))
}

// A Kind is the shape of a Node.
type Kind uint8

// The kinds.
const (
	Scalar Kind = iota
	Mapping
	List
)

// A Node is a YAML value, with aliases and merge keys resolved. A nil Node is
// an absent one.
type Node struct {
	Pos
	Kind    Kind
	Text    string // of a scalar
	Quoted  bool
	Entries []Entry
	Items   []*Node
}

// An Entry is one key of a mapping. A key may appear more than once.
type Entry struct {
	Pos
	Key   string
	Value *Node
}

// Null reports whether n is absent or stands for nothing.
func (n *Node) Null() bool {
	return n == nil || n.Kind == Scalar && !n.Quoted && slices.Contains([]string{"", "~", "null", "Null", "NULL"}, n.Text)
}

// Get returns the value of key, or nil.
func (n *Node) Get(key string) *Node {
	if i := n.index(key); i >= 0 {
		return n.Entries[i].Value
	}
	return nil
}

func (n *Node) index(key string) int {
	if n == nil {
		return -1
	}
	return slices.IndexFunc(n.Entries, func(e Entry) bool { return e.Key == key })
}

// Merge returns base with over laid on it. Mappings merge key by key; any other
// value replaces the one below.
func Merge(base, over *Node) *Node {
	if base == nil || over == nil || base.Kind != Mapping || over.Kind != Mapping {
		if over.Null() && base != nil {
			return base
		}
		return over
	}
	merged := &Node{Pos: over.Pos, Kind: Mapping}
	for _, e := range base.Entries {
		if over.index(e.Key) < 0 {
			merged.Entries = append(merged.Entries, e)
		}
	}
	for _, e := range over.Entries {
		e.Value = Merge(base.Get(e.Key), e.Value)
		merged.Entries = append(merged.Entries, e)
	}
	return merged
}

var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// ReadFile returns the documents of a file.
func ReadFile(path string) ([]*Node, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s: the file is larger than %d bytes", path, MaxBytes)
	}
	if data, err = markEncoding(path, data); err != nil {
		return nil, err
	}

	var documents []*Node
	c := converter{file: path}
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			line := 1
			if m := syntaxError.FindStringSubmatch(err.Error()); m != nil && m[1] != "" {
				line, _ = strconv.Atoi(m[1])
			}
			return nil, Pos{path, line}.Errorf("not valid YAML: %s", syntaxError.ReplaceAllString(err.Error(), "")+hint(data, line))
		}
		for _, root := range doc.Content {
			if documents = append(documents, c.convert(root, 0)); c.err != nil {
				return nil, c.err
			}
		}
	}
}

// hint names a likely cause of a syntax error, if the line shows one.
func hint(data []byte, line int) string {
	lines := strings.Split(string(data), "\n")
	switch near := strings.Join(lines[min(max(line-2, 0), len(lines)):min(line+1, len(lines))], "\n"); {
	case strings.Contains(near, "\t"):
		return "; indent with spaces, not tabs"
	case strings.Contains(near, "\u00A0"):
		return "; there is a no-break space, where YAML needs a plain one"
	case strings.Contains(near, "```"):
		return "; remove the Markdown fence"
	}
	return ""
}

// markEncoding gives UTF-16 the byte-order mark that the parser needs, and
// refuses a legacy code page, which cannot be told from another.
func markEncoding(path string, data []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\xFF\xFE\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00")):
		return nil, Pos{path, 1}.Errorf("the file is in UTF-32 or is not text; save it as UTF-8")
	case bytes.HasPrefix(data, []byte("\xFF\xFE")), bytes.HasPrefix(data, []byte("\xFE\xFF")):
		return data, nil
	case len(data) >= 2 && data[1] == 0:
		return append([]byte("\xFF\xFE"), data...), nil
	case len(data) >= 2 && data[0] == 0:
		return append([]byte("\xFE\xFF"), data...), nil
	}
	for bytes.HasPrefix(data, []byte("\uFEFF")) {
		data = data[len("\uFEFF"):]
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, Pos{path, i + 1}.Errorf("the line is not UTF-8; save the file as UTF-8")
		}
	}
	return data, nil
}

type converter struct {
	file  string
	nodes int
	err   error
}

func (c *converter) convert(y *yaml.Node, depth int) *Node {
	n := &Node{Pos: Pos{c.file, y.Line}}
	switch c.nodes++; {
	case c.err != nil:
	case c.nodes > MaxNodes:
		c.err = n.Errorf("with its aliases expanded, the file has more than %d values", MaxNodes)
	case depth > MaxDepth:
		c.err = n.Errorf("the file nests more than %d deep", MaxDepth)
	case y.Kind == yaml.AliasNode:
		return c.convert(y.Alias, depth+1)
	case y.Kind == yaml.SequenceNode:
		n.Kind = List
		for _, item := range y.Content {
			n.Items = append(n.Items, c.convert(item, depth+1))
		}
	case y.Kind == yaml.MappingNode:
		n.Kind = Mapping
		c.entries(n, y.Content, depth)
	default:
		n.Text, n.Quoted = y.Value, y.Style&^yaml.TaggedStyle != 0 || y.Style != 0 && y.Tag == "!!str"
	}
	return n
}

func (c *converter) entries(n *Node, content []*yaml.Node, depth int) {
	var inherited []*Node
	for pair := range slices.Chunk(content, 2) {
		key, value := c.convert(pair[0], depth+1), c.convert(pair[1], depth+1)
		if pair[0].Tag == "!!merge" {
			inherited = append(append(inherited, value), value.Items...)
		} else {
			n.Entries = append(n.Entries, Entry{key.Pos, strings.TrimSpace(key.Text), value})
		}
	}
	if len(inherited) == 0 {
		return
	}
	have := make(map[string]bool)
	for _, e := range n.Entries {
		have[e.Key] = true
	}
	for _, from := range inherited {
		for _, e := range from.Entries {
			if !have[e.Key] {
				have[e.Key], n.Entries = true, append(n.Entries, e)
			}
		}
	}
}
