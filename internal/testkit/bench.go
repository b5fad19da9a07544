package testkit

import (
	"context"
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"

	sdklog "go.opentelemetry.io/otel/sdk/log"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/sinks"
)

// Discard is a sink that takes everything and keeps nothing.
var Discard = sinks.Func(func(context.Context, sinks.Batch) error { return nil })

// Bench returns a handler whose sink only counts. The function that it returns
// flushes, within the timed part, and fails the benchmark unless every record was
// delivered.
func Bench(b *testing.B, cfg itrslog.Config) (h *itrslog.Handler, finish func()) {
	var got atomic.Uint64
	cfg.Sink = sinks.Func(func(_ context.Context, batch sinks.Batch) error {
		got.Add(uint64(batch.Records))
		return nil
	})
	h, err := itrslog.NewHandler(cfg)
	Must(b, err)
	b.ReportAllocs()
	b.ResetTimer()
	return h, func() {
		Must(b, h.Shutdown(context.Background()))
		if s := h.Stats(); got.Load() != s.Received || s.Received < uint64(b.N) {
			b.Fatalf("the sink got %d of %d records: %+v", got.Load(), b.N, s.Counters)
		}
	}
}

type discardExporter struct{}

func (discardExporter) Export(context.Context, []sdklog.Record) error { return nil }
func (discardExporter) Shutdown(context.Context) error                { return nil }
func (discardExporter) ForceFlush(context.Context) error              { return nil }

// BenchProvider returns a provider of the official SDK that does all of its work
// but the export.
func BenchProvider(b *testing.B) *sdklog.LoggerProvider {
	provider := sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewBatchProcessor(discardExporter{})))
	b.Cleanup(func() { Must(b, provider.Shutdown(context.Background())) })
	return provider
}

// NoAllocations fails the test if log allocates in steady state. A stretch of
// calls fills many buffers, so what a batch or a request costs is counted too.
//
// The pools grow whenever the scheduler lets a backlog get deeper than before.
// That comes to an end, and a steady cost does not: so one stretch with no
// allocation at all passes, and a steady cost spoils every one.
func NoAllocations(t *testing.T, log func()) {
	t.Helper()
	if Race {
		t.Skip("the race detector allocates")
	}
	const calls, stretches = 10_000, 30
	stretch := func() {
		for i := range calls {
			if log(); i%100 == 0 {
				runtime.Gosched() // the workers share the one processor
			}
		}
	}
	// A collection that the garbage of earlier tests starts would empty the pools,
	// and so would a change in the number of processors.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var counts []int
	for range stretches {
		n := int(testing.AllocsPerRun(1, stretch))
		if n == 0 {
			return
		}
		if counts = append(counts, n); n >= calls {
			break // no pool grows so much, and the collector is off
		}
	}
	t.Errorf("allocations in each stretch of %d calls: %v", calls, counts)
}

// ExampleConfig returns a Config that prints on stdout, with no times.
func ExampleConfig() itrslog.Config {
	return itrslog.Config{Console: itrslog.Console{Writer: os.Stdout}, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}}
}
