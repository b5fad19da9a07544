package sinks

import (
	"log/slog"
	"math"
	"slices"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/wire"
)

// A Record is one encoded record, as a [Filter] sees it. It is valid only during
// that call; what its methods return may be kept.
type Record struct{ resource, scope, data []byte }

// Level returns the slog level that the record's severity stands for.
func (r Record) Level() slog.Level {
	const infoSeverity = 9
	return slog.Level(wire.Severity(r.data) - infoSeverity)
}

// Message returns the body if it is a string, and "" otherwise.
func (r Record) Message() string {
	return string(wire.Find(wire.Find(r.data, wire.RecordBody), wire.String))
}

// EventName returns the event name, or "".
func (r Record) EventName() string { return string(wire.Find(r.data, wire.RecordEventName)) }

// Scope returns the name of the instrumentation scope.
func (r Record) Scope() string {
	return string(wire.Find(wire.Find(r.scope, wire.ScopeLogsScope), wire.ScopeName))
}

// Core returns the core that logged the record, and whether one did.
func (r Record) Core() (core.ID, bool) {
	id, ok := wire.Core(r.resource)
	return core.ID(id), ok
}

// Attr returns the value of a top-level attribute, and whether there is one. A
// key-value list is a group, and an array is a []slog.Value.
func (r Record) Attr(key string) (slog.Value, bool) {
	for fields := wire.NewReader(r.data); fields.Next(); {
		if fields.Tag != wire.RecordAttribute {
			continue
		}
		if k, value := wire.KeyValue(fields.Bytes); string(k) == key {
			return decodeValue(value), true
		}
	}
	return slog.Value{}, false
}

func decodeValue(value []byte) slog.Value {
	switch v := wire.ReadValue(value); v.Tag {
	case wire.String:
		return slog.StringValue(string(v.Bytes))
	case wire.Int:
		return slog.Int64Value(int64(v.Uint))
	case wire.Bool:
		return slog.BoolValue(v.Uint != 0)
	case wire.Double:
		return slog.Float64Value(math.Float64frombits(v.Uint))
	case wire.Bytes:
		return slog.AnyValue(slices.Clone(v.Bytes))
	case wire.Array:
		var values []slog.Value
		for items := wire.NewReader(v.Bytes); items.Next(); {
			values = append(values, decodeValue(items.Bytes))
		}
		return slog.AnyValue(values)
	case wire.Map:
		var attrs []slog.Attr
		for items := wire.NewReader(v.Bytes); items.Next(); {
			key, member := wire.KeyValue(items.Bytes)
			attrs = append(attrs, slog.Attr{Key: string(key), Value: decodeValue(member)})
		}
		return slog.GroupValue(attrs...)
	}
	return slog.Value{}
}
