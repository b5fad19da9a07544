package itrslog_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/core"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/itrslogtest"
	"github.com/itrslog/itrslog/sinks"
)

// A chaos is a sink with random faults. It keeps its own books, by record number.
type chaos struct {
	mu                             sync.Mutex
	rng                            *rand.Rand
	ended                          map[int64]int
	delivered, rejected, discarded uint64
}

func (c *chaos) Flush(context.Context) error    { return nil }
func (c *chaos) Shutdown(context.Context) error { return nil }

func (c *chaos) intN(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rng.IntN(n)
}

func (c *chaos) Export(ctx context.Context, b sinks.Batch) error {
	delay := time.Duration(c.intN(30)) * time.Millisecond
	switch c.intN(12) {
	case 0:
		<-ctx.Done()
		return ctx.Err()
	case 1:
		panic("chaos")
	case 2, 3:
		done := b.Hold()
		time.AfterFunc(delay, func() { done(c.decide(b)) })
		return nil
	}
	time.Sleep(delay)
	return c.decide(b)
}

func (c *chaos) decide(b sinks.Batch) error {
	records, err := itrslogtest.Decode(b.Data)
	if err != nil || len(records) != b.Records {
		panic(fmt.Sprint("a malformed batch: ", err)) // the records then turn up nowhere
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	result := &sinks.Error{Outcome: sinks.Accepted}
	switch c.rng.IntN(10) {
	case 0:
		return errors.New("for good")
	case 1:
		return &sinks.Error{Outcome: sinks.Exhausted, RetryAfter: 300 * time.Millisecond}
	case 2, 3:
		result.Outcome, result.Unsent = []sinks.Outcome{sinks.Retryable, sinks.Rejected}[c.rng.IntN(2)], []int{0}
		for i := 1; i < len(records); i += 1 + c.rng.IntN(3) {
			result.Unsent = append(result.Unsent, i)
		}
	}
	for i, r := range records {
		if _, unsent := slices.BinarySearch(result.Unsent, i); unsent {
			continue
		}
		c.ended[r.Attrs["n"].(int64)]++
		switch c.rng.IntN(30) {
		case 0:
			c.rejected++
			result.Rejected++
		case 1:
			c.discarded++
			result.Discarded++
		default:
			c.delivered++
		}
	}
	return result
}

func randomConfig(rng *rand.Rand, sink sinks.Sink) itrslog.Config {
	cfg := itrslog.Config{
		FlushInterval: time.Duration(1+rng.IntN(200)) * time.Millisecond,
		ExportTimeout: 500 * time.Millisecond,
		Retry:         sinks.RetryPolicy{MaxAttempts: rng.IntN(4)},
		Overflow:      itrslog.Overflow{SkipGlobal: rng.IntN(3) == 0, PerCore: rng.IntN(2) == 0, WhenFull: itrslog.FullPolicy(rng.IntN(3))},
		Limits: itrslog.Limits{
			RecordBytes: 1024, BufferBytes: 256 << rng.IntN(6), MemoryBytes: 16 << 10 << rng.IntN(5), Cores: 4,
			RequestRecords: rng.IntN(2) * rng.IntN(20), ConcurrentExports: rng.IntN(3),
			ITRQueue: rng.IntN(6), OverflowQueue: rng.IntN(6), SubscriberQueue: rng.IntN(6),
		},
	}
	if rng.IntN(5) > 0 {
		cfg.Sink = sink
	}
	if cfg.Sink == nil || rng.IntN(2) == 0 {
		cfg.CoreSink = func(id core.ID) sinks.Sink { return []sinks.Sink{sink, nil}[id%3/2] }
	}
	return cfg
}

// TestConservation logs numbered records at random among faults, flushes and
// shutdowns. Each must end in exactly one place, and the counters must agree with
// what the sink and the console saw.
func TestConservation(t *testing.T) {
	const goroutines, each = 4, 250
	for seed := range uint64(150) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			sink := &chaos{rng: rand.New(rand.NewPCG(seed, 0)), ended: map[int64]int{}}
			r := kit.New(t, randomConfig(rand.New(rand.NewPCG(seed, 1)), sink))
			var wg sync.WaitGroup
			for g := range goroutines {
				wg.Go(func() {
					rng := rand.New(rand.NewPCG(seed, uint64(2+g)))
					for i := range each {
						act(t, r, rng)
						text, n, level := strings.Repeat("x", rng.IntN(600)), slog.Int("n", g*each+i), slog.Level(4*rng.IntN(3))
						switch c := r.Component(core.ID(rng.IntN(6)), fmt.Sprint("scope", rng.IntN(2))); rng.IntN(4) {
						case 0:
							slog.New(r).LogAttrs(bg, level, text, n)
						case 1:
							c.InPipeline().Log(bg, level, text, n)
						default:
							c.Log(bg, level, text, n)
						}
					}
				})
			}
			wg.Wait()
			_ = r.Shutdown(bg)
			pass(time.Minute)

			printed := lastWords(r.Console.Lines())
			for _, word := range printed {
				n, err := strconv.ParseInt(strings.TrimPrefix(word, "n="), 10, 64)
				kit.Must(t, err)
				sink.ended[n]++
			}
			for n, times := range sink.ended {
				if times > 1 {
					t.Errorf("record %d turned up %d times", n, times)
				}
			}
			s := r.Stats()
			kit.Equal(t, "received, delivered, rejected, discarded, console, dropped, pending",
				[]uint64{s.Received, s.Delivered, s.Rejected, s.Discarded, s.Console, s.Dropped, s.Pending},
				[]uint64{goroutines * each, sink.delivered, sink.rejected, sink.discarded, uint64(len(printed)), uint64(goroutines*each - len(sink.ended)), 0})
			kit.Equal(t, "memory still charged", itrslog.MemoryInUse(r.Handler), 0)
		})
	}
}

// act now and then does something other than logging.
func act(t *testing.T, r *kit.Rig, rng *rand.Rand) {
	switch n := rng.IntN(2000); {
	case n == 0:
		_ = r.Shutdown(kit.Timeout(t, 100*time.Millisecond))
	case n < 20:
		_ = r.Flush(kit.Timeout(t, time.Duration(1+rng.IntN(300))*time.Millisecond))
	case n < 60:
		r.Stats()
	case n < 300:
		time.Sleep(time.Duration(rng.IntN(40)) * time.Millisecond)
	}
}
