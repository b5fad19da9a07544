package testkit

import (
	"context"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel/attribute"
	sdklog "go.opentelemetry.io/otel/sdk/log"

	"github.com/itrslog/itrslog/itrslogtest"
)

// An SDKExporter keeps what the official SDK exports, in the form of our own
// decoded records.
type SDKExporter struct {
	mu      sync.Mutex
	records []itrslogtest.Record
}

// Export keeps records.
func (e *SDKExporter) Export(_ context.Context, records []sdklog.Record) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range records {
		got := itrslogtest.Record{
			Time: r.Timestamp().Round(0), ObservedTime: r.ObservedTimestamp(),
			Severity: int(r.Severity()), SeverityText: r.SeverityText(), Body: plain(r.Body()), EventName: r.EventName(),
			Attrs: map[string]any{}, DroppedAttrs: r.DroppedAttributes(), Flags: uint32(r.TraceFlags()), Scope: r.InstrumentationScope().Name,
		}
		if r.TraceID().IsValid() {
			got.TraceID, got.SpanID = r.TraceID().String(), r.SpanID().String()
		}
		r.WalkAttributes(func(kv attribute.KeyValue) bool {
			got.Attrs[string(kv.Key)] = plain(kv.Value)
			return true
		})
		e.records = append(e.records, got)
	}
	return nil
}

// Shutdown returns nil.
func (*SDKExporter) Shutdown(context.Context) error { return nil }

// ForceFlush returns nil.
func (*SDKExporter) ForceFlush(context.Context) error { return nil }

// Take returns the records so far, and forgets them.
func (e *SDKExporter) Take() []itrslogtest.Record {
	e.mu.Lock()
	defer e.mu.Unlock()
	records := e.records
	e.records = nil
	return records
}

func plain(v attribute.Value) any {
	switch v.Type() {
	case attribute.EMPTY:
		return nil
	case attribute.MAP:
		m := map[string]any{}
		for _, kv := range v.AsMap() {
			m[string(kv.Key)] = plain(kv.Value)
		}
		return m
	case attribute.SLICE:
		return each(v.AsSlice(), plain)
	case attribute.STRINGSLICE:
		return each(v.AsStringSlice(), func(s string) any { return s })
	case attribute.INT64SLICE:
		return each(v.AsInt64Slice(), func(n int64) any { return n })
	default:
		return v.AsInterface()
	}
}

func each[T any](values []T, convert func(T) any) []any {
	out := make([]any, len(values))
	for i, v := range values {
		out[i] = convert(v)
	}
	return out
}

// An SDK is a provider of the official SDK that exports at once, to memory.
type SDK struct {
	Provider *sdklog.LoggerProvider
	exporter SDKExporter
	t        testing.TB
}

// NewSDK returns an SDK that is shut down with the test.
func NewSDK(t testing.TB) *SDK {
	s := &SDK{t: t}
	s.Provider = sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewSimpleProcessor(&s.exporter)))
	t.Cleanup(func() { Must(t, s.Provider.Shutdown(context.Background())) })
	return s
}

// Only returns the one record since the last call, made Comparable.
func (s *SDK) Only() itrslogtest.Record {
	s.t.Helper()
	records := s.exporter.Take()
	if len(records) != 1 {
		s.t.Fatalf("the SDK got %d records, want 1", len(records))
	}
	return Comparable(records[0])
}

// Comparable clears the fields in which two loggers must differ.
func Comparable(r itrslogtest.Record) itrslogtest.Record {
	r.ObservedTime, r.Resource = time.Time{}, nil
	return r
}
