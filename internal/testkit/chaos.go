package testkit

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/itrslog/itrslog/itrslogtest"
	"github.com/itrslog/itrslog/sinks"
)

// A Chaos is a sink with random faults. It keeps its own books, by the attribute n.
type Chaos struct {
	mu                             sync.Mutex
	rng                            *rand.Rand
	ended                          map[int64]int
	Delivered, Rejected, Discarded uint64
}

// NewChaos returns a Chaos whose choices follow from seed.
func NewChaos(seed uint64) *Chaos {
	return &Chaos{rng: rand.New(rand.NewPCG(seed, 0)), ended: map[int64]int{}}
}

// Ended returns how many records ended in c or on the console, where n must be
// the last attribute. It fails the test for any that ended twice.
func (c *Chaos) Ended(t testing.TB, console *Buffer) int {
	t.Helper()
	for _, word := range LastWords(console.Lines()) {
		n, err := strconv.ParseInt(strings.TrimPrefix(word, "n="), 10, 64)
		Must(t, err)
		c.ended[n]++
	}
	for n, times := range c.ended {
		if times > 1 {
			t.Fatalf("record %d turned up %d times", n, times)
		}
	}
	return len(c.ended)
}

// Flush returns nil.
func (c *Chaos) Flush(context.Context) error { return nil }

// Shutdown returns nil.
func (c *Chaos) Shutdown(context.Context) error { return nil }

func (c *Chaos) intN(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rng.IntN(n)
}

// Export hangs, panics, holds b or answers at once.
func (c *Chaos) Export(ctx context.Context, b sinks.Batch) error {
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

func (c *Chaos) decide(b sinks.Batch) error {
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
			c.Rejected++
			result.Rejected++
		case 1:
			c.Discarded++
			result.Discarded++
		default:
			c.Delivered++
		}
	}
	return result
}
