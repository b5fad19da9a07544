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

// NoAllocations fails the test if log allocates in steady state. Each run fills
// buffers, so that what a batch costs is counted too.
func NoAllocations(t *testing.T, log func()) {
	t.Helper()
	if Race {
		t.Skip("the race detector allocates")
	}
	const calls = 1000
	run := func() {
		for range calls {
			log()
		}
		// AllocsPerRun leaves one processor, which the workers need too. Now and then
		// a yield comes straight back.
		runtime.Gosched()
		runtime.Gosched()
	}
	// A collection that the garbage of earlier tests starts would empty the pools.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	testing.AllocsPerRun(10, run) // fills them
	if n := testing.AllocsPerRun(50, run); n != 0 {
		t.Errorf("%v allocations for %d calls", n, calls)
	}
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
