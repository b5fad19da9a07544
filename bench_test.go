package itrslog_test

import (
	"context"
	"io"
	"log/slog"
	"sync/atomic"
	"testing"

	phuslu "github.com/phuslu/log"
	"github.com/rs/zerolog"
	"go.opentelemetry.io/contrib/bridges/otelslog"
	sdklog "go.opentelemetry.io/otel/sdk/log"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/sinks"
)

// benchHandler returns a handler whose sink only counts. The function that it
// returns flushes, within the timed part, and fails the benchmark unless every
// record was delivered.
func benchHandler(b *testing.B, cfg itrslog.Config) (*itrslog.Handler, func()) {
	var got atomic.Uint64
	cfg.Sink = sinks.Func(func(_ context.Context, batch sinks.Batch) error {
		got.Add(uint64(batch.Records))
		return nil
	})
	h, err := itrslog.NewHandler(cfg)
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	b.ResetTimer()
	return h, func() {
		if err := h.Shutdown(context.Background()); err != nil {
			b.Fatal(err)
		}
		if s := h.Stats(); got.Load() != s.Received || s.Received < uint64(b.N) {
			b.Fatalf("the sink got %d of %d records: %+v", got.Load(), b.N, s.Counters)
		}
	}
}

const benchMessage = "request handled"

func logFive(ctx context.Context, l *slog.Logger) {
	l.LogAttrs(ctx, slog.LevelInfo, benchMessage, slog.String("method", "GET"), slog.String("path", "/api/users"),
		slog.Int("status", 200), slog.Float64("latency", 12.5), slog.Bool("cached", true))
}

func componentFive(ctx context.Context, c *itrslog.Component) {
	c.Info(ctx, benchMessage, slog.String("method", "GET"), slog.String("path", "/api/users"),
		slog.Int("status", 200), slog.Float64("latency", 12.5), slog.Bool("cached", true))
}

// discardExporter lets the SDK do all of its work but the export.
type discardExporter struct{}

func (discardExporter) Export(context.Context, []sdklog.Record) error { return nil }
func (discardExporter) Shutdown(context.Context) error                { return nil }
func (discardExporter) ForceFlush(context.Context) error              { return nil }

func benchSlog(h slog.Handler) func(*testing.B) {
	return func(b *testing.B) {
		l := slog.New(h)
		b.ReportAllocs()
		for range b.N {
			logFive(context.Background(), l)
		}
	}
}

// BenchmarkFive logs a message and five attributes: two strings, an int, a float
// and a bool.
func BenchmarkFive(b *testing.B) {
	ctx := context.Background()
	b.Run("itrslog/component", func(b *testing.B) {
		h, finish := benchHandler(b, itrslog.Config{})
		c := h.Component(0, "bench")
		for range b.N {
			componentFive(ctx, c)
		}
		finish()
	})
	for name, ctx := range map[string]context.Context{"itrslog/slog": ctx, "itrslog/slog-core": core.NewContext(ctx, 0)} {
		b.Run(name, func(b *testing.B) {
			h, finish := benchHandler(b, itrslog.Config{})
			l := slog.New(h)
			for range b.N {
				logFive(ctx, l)
			}
			finish()
		})
	}
	b.Run("otelslog", func(b *testing.B) {
		provider := sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewBatchProcessor(discardExporter{})))
		benchSlog(otelslog.NewHandler("bench", otelslog.WithLoggerProvider(provider)))(b)
		if err := provider.Shutdown(ctx); err != nil {
			b.Fatal(err)
		}
	})
	b.Run("slog-json", benchSlog(slog.NewJSONHandler(io.Discard, nil)))
	b.Run("phuslu/slog", benchSlog(phuslu.SlogNewJSONHandler(io.Discard, nil)))
	b.Run("phuslu/own", func(b *testing.B) {
		l := phuslu.Logger{Writer: phuslu.IOWriter{Writer: io.Discard}}
		b.ReportAllocs()
		for range b.N {
			l.Info().Str("method", "GET").Str("path", "/api/users").Int("status", 200).Float64("latency", 12.5).Bool("cached", true).Msg(benchMessage)
		}
	})
	b.Run("zerolog", func(b *testing.B) {
		l := zerolog.New(io.Discard).With().Timestamp().Logger()
		b.ReportAllocs()
		for range b.N {
			l.Info().Str("method", "GET").Str("path", "/api/users").Int("status", 200).Float64("latency", 12.5).Bool("cached", true).Msg(benchMessage)
		}
	})
}

// BenchmarkEvent logs an event with one attribute.
func BenchmarkEvent(b *testing.B) {
	h, finish := benchHandler(b, itrslog.Config{})
	c := h.Component(0, "bench")
	for i := range b.N {
		c.Event(context.Background(), slog.LevelInfo, "batch.received", slog.Int("items", i&1023))
	}
	finish()
}
