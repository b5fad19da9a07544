package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/sirupsen/logrus"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/contrib/bridges/otelslog"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/itrslog/itrslog"
	itrlogrus "github.com/itrslog/itrslog/bridges/logrus"
	itrotel "github.com/itrslog/itrslog/bridges/otel"
	itrzap "github.com/itrslog/itrslog/bridges/zap"
	itrzerolog "github.com/itrslog/itrslog/bridges/zerolog"
	"github.com/itrslog/itrslog/core"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/otlphttp"
)

// A tally has one bit for each record number that has turned up.
type tally struct {
	bits             []atomic.Uint32
	distinct, repeat atomic.Int64
}

// see takes a message, or a line that ends in one, of the form #123.
func (y *tally) see(text []byte) {
	if n, err := strconv.Atoi(string(text[bytes.LastIndexByte(text, '#')+1:])); err == nil {
		if bit := uint32(1) << (n % 32); y.bits[n/32].Or(bit)&bit == 0 {
			y.distinct.Add(1)
		} else {
			y.repeat.Add(1)
		}
	}
}

// A stallingConsole blocks for as long as someone holds its lock.
type stallingConsole struct {
	sync.RWMutex
	seen *tally
}

func (c *stallingConsole) Write(p []byte) (int, error) {
	c.RLock()
	defer c.RUnlock()
	for line := range bytes.Lines(p) {
		c.seen.see(bytes.TrimSpace(line))
	}
	return len(p), nil
}

// The moods of a moodyReceiver.
const (
	healthy = iota
	hanging
	resetting
	throttling
	refusing
	moods
)

type moodyReceiver struct {
	seen   *tally
	mood   atomic.Int32
	addr   string
	server *http.Server
}

func (m *moodyReceiver) start(t *testing.T) {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", m.addr)
	kit.Must(t, err)
	server := &http.Server{Handler: m, ReadHeaderTimeout: time.Minute}
	m.addr, m.server = l.Addr().String(), server
	go func() { _ = server.Serve(l) }()
}

func (m *moodyReceiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	switch mood := m.mood.Load(); {
	case err != nil || mood == resetting:
		panic(http.ErrAbortHandler)
	case mood == hanging:
		<-r.Context().Done()
		panic(http.ErrAbortHandler)
	case mood == throttling:
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(http.StatusTooManyRequests)
		return
	case mood == refusing:
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	logs, err := new(plog.ProtoUnmarshaler).UnmarshalLogs(body)
	if err != nil {
		return // its records then turn up nowhere
	}
	for _, resource := range logs.ResourceLogs().All() {
		for _, scope := range resource.ScopeLogs().All() {
			for _, record := range scope.LogRecords().All() {
				m.seen.see([]byte(record.Body().Str()))
			}
		}
	}
}

func soakConfig(t *testing.T, rng *rand.Rand, endpoint string, console io.Writer, spool string) itrslog.Config {
	sink, err := otlphttp.New(otlphttp.Config{Endpoint: endpoint, Timeout: time.Second})
	kit.Must(t, err)
	cfg := itrslog.Config{
		Sink: sink, Limits: itrslog.Limits{MemoryBytes: 16 << 20}, Retry: sinks.RetryPolicy{MaxInterval: 300 * time.Millisecond},
		Console:  itrslog.Console{Writer: console, StallTimeout: 100 * time.Millisecond},
		Overflow: itrslog.Overflow{PerCore: rng.IntN(3) == 0, WhenFull: itrslog.FullPolicy(rng.IntN(5) / 2 % 3), WaitLimit: 5 * time.Millisecond},
	}
	if rng.IntN(2) == 0 {
		cfg.SpoolDir, cfg.Spool.MaxBytes = spool, 32<<20
	}
	if rng.IntN(2) == 0 {
		cfg.CoreSink = func(core.ID) sinks.Sink { return sinks.Batcher(sinks.Retry(sink, cfg.Retry), sinks.BatcherConfig{}) }
	}
	return cfg
}

func entryPoints(h *itrslog.Handler, id core.ID) []func(level slog.Level, msg string) {
	ctx, l, c := core.NewContext(context.Background(), id), slog.New(h), h.Component(id, "soak")
	z, zl, lr := zap.New(itrzap.NewCore(h)), zerolog.New(itrzerolog.NewWriter(h)).Hook(itrzerolog.NewHook()), logrus.New()
	itrlogrus.Redirect(lr, h)
	viaOTel := otelslog.NewLogger("soak", otelslog.WithLoggerProvider(itrotel.NewLoggerProvider(h)))
	return []func(slog.Level, string){
		func(level slog.Level, msg string) { c.Log(ctx, level, msg) },
		func(level slog.Level, msg string) { l.Log(ctx, level, msg) },
		func(level slog.Level, msg string) { l.Log(context.Background(), level, msg) },
		func(level slog.Level, msg string) { viaOTel.Log(ctx, level, msg) },
		func(_ slog.Level, msg string) { z.Info(msg, itrzap.Context(ctx)) },
		func(_ slog.Level, msg string) { lr.Warn(msg) },
		func(_ slog.Level, msg string) { zl.Info().Ctx(ctx).Msg(msg) },
		func(_ slog.Level, msg string) { log.Print(msg) },
	}
}

// TestSoak logs numbered records through every entry point while the receiver and
// the console misbehave and the configuration changes. SOAK sets how many.
func TestSoak(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	const perSecond, goroutines = 100_000, 4
	records, err := strconv.Atoi(os.Getenv("SOAK"))
	if err != nil {
		records = 1_000_000
	}
	seen, rng, spool := &tally{bits: make([]atomic.Uint32, records/32+1)}, rand.New(rand.NewPCG(9, 9)), t.TempDir()
	console, receiver := &stallingConsole{seen: seen}, &moodyReceiver{seen: seen, addr: "127.0.0.1:0"}
	receiver.start(t)
	defer func() { _ = receiver.server.Close() }()
	next := func() itrslog.Config { return soakConfig(t, rng, "http://"+receiver.addr, console, spool) }
	h, err := itrslog.NewHandler(next())
	kit.Must(t, err)
	kit.SetDefault(t, slog.New(h))

	var loggers sync.WaitGroup
	var logged atomic.Int64
	for g := range goroutines {
		loggers.Go(func() {
			entries, pace := entryPoints(h, core.ID(g)), time.Tick(time.Second*1000*goroutines/perSecond)
			for i, n := 0, g; n < records; i, n = i+1, n+goroutines {
				entries[i%len(entries)](slog.Level(i%101/50*4), "a record of some ordinary length, with its number at the end #"+strconv.Itoa(n))
				if logged.Add(1); i%1000 == 0 {
					<-pace
				}
			}
		})
	}

	var heaps [2]uint64 // the most in each half of the run
	var routines [2]int
	limit := time.Now().Add(time.Duration(records/perSecond)*4*time.Second + time.Minute)
	for step := 0; logged.Load() < int64(records); step++ {
		if time.Now().After(limit) {
			t.Fatalf("only %d records were logged in time", logged.Load())
		}
		lasts := time.After(time.Duration(100+rng.IntN(900)) * time.Millisecond)
		switch fault := (step + rng.IntN(2)*step/9) % (moods + 4); fault {
		case moods:
			_ = receiver.server.Close()
			<-lasts
			receiver.start(t)
		case moods + 1:
			receiver.mood.Store(refusing)
			console.Lock()
			<-lasts
			console.Unlock()
		case moods + 2, moods + 3:
			receiver.mood.Store(int32(rng.IntN(2) * rng.IntN(moods)))
			_ = h.Reconfigure(kit.Timeout(t, time.Second), next()) // the old sinks may well be failing
		default:
			receiver.mood.Store(int32(fault))
			<-lasts
		}
		receiver.mood.Store(healthy)
		<-time.After(time.Duration(rng.IntN(600)) * time.Millisecond)

		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		half := min(1, 2*logged.Load()/int64(records))
		heaps[half], routines[half] = max(heaps[half], m.HeapAlloc), max(routines[half], runtime.NumGoroutine())
	}
	loggers.Wait()
	_ = h.Shutdown(kit.Timeout(t, time.Minute))

	s := h.Stats()
	kit.Conserved(t, s.Counters)
	missing := uint64(int64(records) - seen.distinct.Load())
	t.Logf("%d records: %d delivered, %d printed, %d dropped, %d seen twice; heap %d and %d MiB; goroutines %v; %v",
		records, s.Delivered, s.Console, s.Dropped, seen.repeat.Load(), heaps[0]>>20, heaps[1]>>20, routines, s.Reasons)
	kit.Equal(t, "received and pending", fmt.Sprint(s.Received-s.Recovered, s.Pending), fmt.Sprint(records, 0))
	// A dropped record may have arrived too, in a request whose answer was lost.
	if missing > s.Dropped || s.Delivered == 0 || s.Console == 0 || s.Dropped == 0 {
		t.Errorf("%d records are missing, and the counters are %+v", missing, s.Counters)
	}
	// The receiver, which decodes whole requests, shares this heap.
	if max(heaps[0], heaps[1]) > 128<<20 || max(routines[0], routines[1]) > 80 {
		t.Error("the heap or the goroutines grew")
	}
}
