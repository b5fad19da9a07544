package sinks

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/itrslog/itrslog/internal/chain"
)

// Failover returns a stage that offers records to each sink in turn, until one
// takes them. A sink that fails for a passing reason goes to the back of the line
// for 5 seconds, or for as long as its receiver asks, so that later batches do not
// wait for it. If all fail, and one of them may recover, so may the result.
func Failover(sinks ...Sink) Sink {
	if bad := check("Failover", nil, sinks...); bad != nil {
		return bad
	}
	return &failover{stage: stage{next: slices.Clone(sinks)}, avoidUntil: make([]time.Time, len(sinks))}
}

const avoidTime = 5 * time.Second

type failover struct {
	stage

	mu         sync.Mutex
	avoidUntil []time.Time // for each sink
}

func (f *failover) Export(ctx context.Context, b Batch) error {
	t := newTally(b)
	f.offer(ctx, &t, f.line(), nil, b.Hold())
	return nil
}

// line returns the indexes of the sinks in the order in which to try them.
func (f *failover) line() []int {
	f.mu.Lock()
	defer f.mu.Unlock()
	var first, last []int
	for i, until := range f.avoidUntil {
		if time.Now().Before(until) {
			last = append(last, i)
		} else {
			first = append(first, i)
		}
	}
	return append(first, last...)
}

// offer sends what is left of t to the first sink in line. passing is an earlier
// failure that may pass, if there was one.
func (f *failover) offer(ctx context.Context, t *tally, line []int, passing *Error, done func(error)) {
	b := t.rest()
	attempt(ctx, f.next[line[0]], b, func(r Error) {
		if t.add(r); r.Outcome == Retryable || r.Outcome == Exhausted || r.Outcome == Timeout || r.Failed() && ctx.Err() != nil {
			f.mu.Lock()
			f.avoidUntil[line[0]] = time.Now().Add(max(avoidTime, chain.LinkOf(ctx).Retry().Honored(r.RetryAfter)))
			f.mu.Unlock()
		}
		if r.Temporary() && (passing == nil || r.RetryAfter < passing.RetryAfter) {
			passing = &r
		}
		if r.Failed() && len(line) > 1 && ctx.Err() == nil {
			chain.LinkOf(ctx).Bypassed(&r)
			f.offer(ctx, t, line[1:], passing, done)
			return
		}
		if r.Failed() && passing != nil {
			t.add(passing.forOthers())
		}
		done(t.err())
	})
}

// Flush makes a round for each sink, since a round may move records on to the next.
func (f *failover) Flush(ctx context.Context) (err error) {
	for range f.next {
		err = f.stage.Flush(ctx)
	}
	return err
}
