package itrslog_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/core"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/sinks"
)

func TestSinkLogsWithItsContext(t *testing.T) {
	var r *kit.Rig
	noisy := sinks.Func(func(ctx context.Context, _ sinks.Batch) error {
		slog.New(r).InfoContext(ctx, "info")
		r.Component(5, "c").Error(ctx, "error")
		return nil
	})
	run := func(cfg itrslog.Config, global bool) {
		if r = kit.New(t, cfg); global {
			r = kit.Recorded(t, cfg)
		}
		r.Component(0, "c").Info(bg, "m")
		r.MustFlush()
		r.MustFlush()
	}

	run(itrslog.Config{Sink: noisy, SinkLogs: itrslog.SinkLogs{ToGlobal: true}}, false)
	kit.Equal(t, "console", kit.LastWords(r.Console.Lines()), []string{"error"})
	s := r.Stats()
	kit.Equal(t, "counts", []uint64{s.Delivered, s.Discarded, s.Reasons[itrslog.ReasonFeedback]}, []uint64{1, 1, 2})

	run(itrslog.Config{CoreSink: allCores(noisy), SinkLogs: itrslog.SinkLogs{Level: slog.LevelInfo}}, true)
	kit.Equal(t, "console at a lower level", kit.LastWords(r.Console.Lines()), []string{"info", "error"})

	run(itrslog.Config{CoreSink: allCores(noisy), SinkLogs: itrslog.SinkLogs{ToGlobal: true}}, true)
	kit.Equal(t, "global", kit.Messages(r.Recorder.Records()), []string{"info", "error"})

	same := &struct{ sinks.Sink }{noisy}
	run(itrslog.Config{Sink: same, CoreSink: allCores(same), SinkLogs: itrslog.SinkLogs{ToGlobal: true}}, false)
	kit.Equal(t, "never back into the same sink", r.Stats().Delivered, 1)
}

func TestEchoDiesOut(t *testing.T) {
	twice := func() {
		slog.Info("got a record")
		slog.Info("sent a record")
	}
	var n atomic.Int64
	for name, c := range map[string]struct {
		answer func(own chan<- func())
		most   int64 // records that the sink may get
	}{
		"on the sink's goroutine":     {func(chan<- func()) { twice() }, 1},
		"through package log":         {func(chan<- func()) { log.Printf("%d records", n.Add(1)) }, 1},
		"from new goroutines":         {func(chan<- func()) { go twice() }, 1000},
		"from a goroutine of its own": {func(own chan<- func()) { own <- twice }, 1000},
		"one for one":                 {func(own chan<- func()) { own <- func() { log.Printf("%d records", n.Add(1)) } }, 20},
		"a little later":              {func(chan<- func()) { time.AfterFunc(20*time.Millisecond, twice) }, 1000},
	} {
		for _, flushing := range []bool{false, true} {
			kit.Bubble(t, fmt.Sprint(name, ", flushing ", flushing), func(t *testing.T) {
				own := make(chan func(), 1<<16)
				defer close(own)
				go func() {
					for f := range own {
						f()
					}
				}()
				var got atomic.Int64
				r := kit.New(t, itrslog.Config{Sink: sinks.Func(func(_ context.Context, b sinks.Batch) error {
					for range b.Records {
						if got.Add(1) < 10_000 {
							c.answer(own)
						}
					}
					return nil
				})})
				kit.SetDefault(t, slog.New(r))
				slog.Info("seed")
				for i := 0; flushing && i < 30; i++ {
					r.MustFlush()
					kit.Pass(300 * time.Millisecond)
				}
				kit.Pass(20 * time.Second)
				settled := got.Load()
				kit.Pass(time.Minute)
				if got.Load() != settled || settled > c.most || r.Stats().Pending != 0 {
					t.Errorf("the sink got %d records, and then %d", settled, got.Load())
				}
			})
		}
	}
}

func TestEchoBehindABatcherThatWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l *slog.Logger
		r := kit.New(t, itrslog.Config{Sink: sinks.Batcher(sinks.Func(func(context.Context, sinks.Batch) error {
			go func() { l.Info("produced") }()
			return nil
		}), sinks.BatcherConfig{Timeout: 5 * time.Second})})
		l = slog.New(r)
		l.Info("seed")
		kit.Pass(2 * time.Minute)
		settled := r.Stats().Received
		kit.Pass(time.Hour)
		kit.Equal(t, "received", r.Stats().Received, settled)
	})
}

func TestEchoFromASiteThatSeemedInnocent(t *testing.T) {
	for _, interval := range []time.Duration{time.Second, 10 * time.Millisecond} {
		kit.Bubble(t, interval.String(), func(t *testing.T) {
			var l *slog.Logger
			logf := func(msg string) { l.Info(msg) } // a library's one way to log
			var r *kit.Rig
			var wg sync.WaitGroup
			wg.Go(func() { // the sink's goroutines start in the same function of package sync
				r = kit.New(t, itrslog.Config{FlushInterval: interval, Sink: sinks.Func(func(context.Context, sinks.Batch) error {
					var wg sync.WaitGroup
					wg.Go(func() { logf("produced") })
					wg.Wait()
					return nil
				})})
			})
			wg.Wait()
			l = slog.New(r)
			logf("client started")
			kit.Pass(45 * time.Second)
			settled := r.Stats().Received
			kit.Pass(time.Hour)
			kit.Equal(t, "received", r.Stats().Received, settled)
		})
	}
}

func TestBreakerSparesAHeartbeat(t *testing.T) {
	for _, ms := range [][2]int{{80, 1000}, {250, 2000}, {300, 2000}, {450, 3000}, {30, 700}} {
		kit.Bubble(t, fmt.Sprintf("latency and period %d", ms), func(t *testing.T) {
			r := kit.New(t, itrslog.Config{Limits: itrslog.Limits{BufferBytes: 1024}, Sink: sinks.Func(func(context.Context, sinks.Batch) error {
				time.Sleep(time.Duration(ms[0]) * time.Millisecond)
				return nil
			})})
			l, end := slog.New(r), time.Now().Add(5*time.Minute)
			var wg sync.WaitGroup
			wg.Go(func() {
				for ; time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
					l.Info("request served", "pad", strings.Repeat("x", 400))
				}
			})
			wg.Go(func() {
				for time.Now().Before(end) {
					time.Sleep(time.Duration(ms[1]) * time.Millisecond)
					l.Info("heartbeat")
				}
			})
			wg.Wait()
			r.MustFlush()
			kit.Equal(t, "reasons", r.Stats().Reasons, nil)
		})
	}
}

// The program's own logging may keep time with the exports, but is no echo.
func TestBreakerSparesOrdinaryLogging(t *testing.T) {
	for name, program := range map[string]func(*kit.Rig, *slog.Logger){
		"in step with the flush timer": func(_ *kit.Rig, l *slog.Logger) {
			time.Sleep(time.Second + time.Millisecond)
			l.Info("m")
		},
		"flushing after each record": func(r *kit.Rig, l *slog.Logger) {
			l.Info("m")
			_ = r.Flush(bg)
			time.Sleep(10 * time.Millisecond)
		},
		"steadily": func(_ *kit.Rig, l *slog.Logger) {
			l.Info("m")
			time.Sleep(5 * time.Millisecond)
		},
		"now and then": func(_ *kit.Rig, l *slog.Logger) {
			l.Info("m")
			time.Sleep(rand.N(time.Second))
		},
	} {
		for _, busy := range []bool{false, true} {
			kit.Bubble(t, fmt.Sprint(name, ", busy ", busy), func(t *testing.T) {
				r := kit.New(t, itrslog.Config{Limits: itrslog.Limits{RequestRecords: 4}, Sink: sinks.Func(func(context.Context, sinks.Batch) error {
					time.Sleep(5 * time.Millisecond)
					return nil
				})})
				l := slog.New(r)
				var wg sync.WaitGroup
				var done atomic.Bool
				wg.Go(func() {
					for busy && !done.Load() {
						l.InfoContext(core.NewContext(bg, 1), "keeps the sink at work")
						time.Sleep(20 * time.Millisecond)
					}
				})
				l.Info("the site under test first logs just after this is exported")
				r.MustFlush()
				wg.Go(func() {
					for range 300 {
						program(r, l)
					}
					done.Store(true)
				})
				wg.Wait()
				r.MustFlush()
				kit.Equal(t, "reasons", r.Stats().Reasons, nil)
			})
		}
	}
}

func TestOnErrorThatLogs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l *slog.Logger
		var calls atomic.Int32
		r := kit.New(t, itrslog.Config{
			Sink: sinks.Func(func(context.Context, sinks.Batch) error { return errors.New("400") }),
			OnError: func(_ context.Context, err error) {
				calls.Add(1)
				l.Error("export failed", "err", err)
				panic("and then panics")
			},
		})
		l = slog.New(r)
		l.Info("m")
		kit.Pass(time.Minute)
		kit.Equal(t, "calls", calls.Load(), 1)
		kit.Equal(t, "console", kit.LastWords(r.Console.Lines()), []string{"err=400", "m"})
	})
}
