package otlpfile_test

import (
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"go.opentelemetry.io/otel/trace"

	"github.com/itrslog/itrslog"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/otlpfile"
)

func newSink(t *testing.T, cfg otlpfile.Config) sinks.Sink {
	t.Helper()
	sink, err := otlpfile.New(cfg)
	kit.Must(t, err)
	return sink
}

func TestFormat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out kit.Buffer
		r := kit.New(t, itrslog.Config{Sink: newSink(t, otlpfile.Config{Writer: &out}), Resource: []slog.Attr{slog.String("service.name", "golden")}})
		ctx := trace.ContextWithSpanContext(t.Context(), trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{0xAB}, SpanID: trace.SpanID{0xCD}, TraceFlags: 1}))
		r.Component(1, "scope").Warn(ctx, "two\nlines", slog.Int("n", -1), slog.Float64("f", math.NaN()), slog.Any("list", []any{nil, []byte{1}, false}), slog.Group("g", "x", 0.5))
		r.Component(1, "other").Event(t.Context(), slog.LevelInfo, "event")
		r.MustFlush()
		kit.Golden(t, "testdata/logs.jsonl", out.String())
	})
}

func TestLinesStayShort(t *testing.T) {
	var out kit.Buffer
	batch := kit.Batch(t, slices.Repeat([]string{strings.Repeat("x", 10_000)}, 300)...)
	kit.Must(t, newSink(t, otlpfile.Config{Writer: &out}).Export(t.Context(), batch))
	for _, line := range out.Lines() {
		if len(line) >= 1<<20 || !json.Valid([]byte(line)) {
			t.Errorf("a bad line of %d bytes", len(line))
		}
	}
	kit.Equal(t, "records", strings.Count(out.String(), `"body"`), 300)
}

func TestFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "logs")
	path := filepath.Join(dir, "app.jsonl")
	sink, batch := newSink(t, otlpfile.Config{Path: path}), kit.Batch(t, "m")
	if err := sink.Export(t.Context(), batch); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("with no directory: %v", err)
	}
	kit.Must(t, errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(path, []byte(`{"torn`), 0o600)))
	kit.Must(t, sink.Export(t.Context(), batch))
	kit.Must(t, os.Rename(path, path+".1"))
	kit.Must(t, errors.Join(sink.Export(t.Context(), batch), sink.Shutdown(t.Context())))

	rotated, err := os.ReadFile(path + ".1")
	kit.Must(t, err)
	fresh, err := os.ReadFile(path)
	kit.Must(t, err)
	kit.Equal(t, "the rotated file", string(rotated), "{\"torn\n"+string(fresh))
	kit.Contains(t, string(fresh), `"stringValue":"m"`)
}
