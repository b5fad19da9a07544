// Package levels parses and matches levels by scope, such as
// "info,receiver.otlp=debug,grpc=off".
package levels

import (
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"strings"
)

// The levels that slog has no name for.
const (
	Trace slog.Level = -8
	Fatal slog.Level = 12
	Off   slog.Level = math.MaxInt32
)

// Names lists the names of levels, for messages.
var Names = []string{"trace", "debug", "info", "warn", "error", "fatal", "off"}

// ParseLevel reads a level in any case: one of Names, "warning", or a form that
// slog accepts, such as "info+2".
func ParseLevel(text string) (slog.Level, error) {
	switch text = strings.ToLower(strings.TrimSpace(text)); text {
	case "trace":
		return Trace, nil
	case "warning":
		return slog.LevelWarn, nil
	case "fatal":
		return Fatal, nil
	case "off":
		return Off, nil
	}
	var level slog.Level
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, &NameError{text}
	}
	return level, nil
}

// A NameError reports text that names no level.
type NameError struct{ Text string }

func (e *NameError) Error() string {
	return strconv.Quote(e.Text) + " is not a level; the levels are " + strings.Join(Names, ", ")
}

// Name is the inverse of ParseLevel.
func Name(level slog.Level) string {
	switch level {
	case Trace:
		return "trace"
	case Fatal:
		return "fatal"
	case Off:
		return "off"
	}
	return strings.ToLower(level.String())
}

// A Rule gives a scope, and those below it, a level.
type Rule struct {
	Scope string
	Level slog.Level
}

// A Spec is a list of levels.
type Spec struct {
	Default    slog.Level
	HasDefault bool
	Rules      []Rule
}

// Parse reads a comma-separated list of entries, each a level or scope=level. Of
// two for the same scope, the later counts.
func Parse(text string) (Spec, error) {
	var s Spec
	for entry := range strings.SplitSeq(text, ",") {
		if strings.TrimSpace(entry) == "" {
			continue
		}
		at := strings.LastIndexByte(entry, '=')
		level, err := ParseLevel(entry[at+1:])
		if err != nil {
			return Spec{}, err
		}
		if at < 0 {
			s.Default, s.HasDefault = level, true
			continue
		}
		scope := strings.TrimSpace(entry[:at])
		if scope == "" {
			return Spec{}, fmt.Errorf("%q names no scope", entry)
		}
		if strings.ContainsAny(scope, " ;=*") {
			return Spec{}, fmt.Errorf("%q is not a scope; entries are separated by commas, and cover the scopes below them with no wildcard", scope)
		}
		s.Rules = append(slices.DeleteFunc(s.Rules, func(r Rule) bool { return r.Scope == scope }), Rule{scope, level})
	}
	return s, nil
}

// String is the inverse of Parse.
func (s Spec) String() string {
	var entries []string
	if s.HasDefault {
		entries = append(entries, Name(s.Default))
	}
	for _, r := range s.Rules {
		entries = append(entries, r.Scope+"="+Name(r.Level))
	}
	return strings.Join(entries, ",")
}

// Match returns the level that the rules give to name, if they give one.
//
// A rule matches whole parts of the name: from its start or from a slash, up to a
// dot, a slash or its end. The match that reaches furthest wins, and then the
// longest.
func (s Spec) Match(name string) (level slog.Level, ok bool) {
	bestEnd, bestLen := 0, 0
	for _, r := range s.Rules {
		for start := 0; start < len(name); start++ {
			end := start + len(r.Scope)
			if start > 0 && name[start-1] != '/' || !strings.HasPrefix(name[start:], r.Scope) ||
				end < len(name) && name[end] != '.' && name[end] != '/' {
				continue
			}
			if end > bestEnd || end == bestEnd && len(r.Scope) > bestLen {
				level, ok, bestEnd, bestLen = r.Level, true, end, len(r.Scope)
			}
		}
	}
	return level, ok
}

// Package returns the import path in the name of a function, as package runtime
// gives it.
func Package(function string) string {
	function, _, _ = strings.Cut(function, "[") // type arguments may hold paths of their own
	last := strings.LastIndexByte(function, '/') + 1
	if dot := strings.IndexByte(function[last:], '.'); dot >= 0 {
		function = function[:last+dot]
	}
	return strings.ReplaceAll(function, "%2e", ".")
}
