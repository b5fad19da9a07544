// Package backoff holds the arithmetic of retries.
package backoff

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"time"
)

// A Policy has the fields of sinks.RetryPolicy, which converts to it.
type Policy struct {
	MaxAttempts     int
	InitialInterval time.Duration
	MaxInterval     time.Duration
	MaxElapsed      time.Duration
}

// Hurried is the longest wait while a Flush or a Shutdown is under way.
const Hurried = 200 * time.Millisecond

// Check reports a value that is out of range.
func (p Policy) Check() error {
	if p.MaxAttempts < 0 || p.InitialInterval < 0 || p.MaxInterval < 0 || p.MaxElapsed < 0 {
		return errors.New("attempts and intervals must not be negative")
	}
	return nil
}

func (p Policy) maxElapsed() time.Duration { return cmp.Or(p.MaxElapsed, 5*time.Minute) }

// Wait returns how long to wait after the given number of failures in a row.
func (p Policy) Wait(failures int) time.Duration {
	const longest = 24 * time.Hour // keeps the doubling from overflowing
	wait := cmp.Or(p.InitialInterval, 200*time.Millisecond)
	limit := min(cmp.Or(p.MaxInterval, max(wait, 10*time.Second)), p.maxElapsed(), longest)
	for ; failures > 1 && wait < limit; failures-- {
		wait *= 2
	}
	wait = min(wait, limit)
	return wait - wait/4 + rand.N(wait/2+1)
}

// Honored returns the wait that a receiver asked for, or 0 if it is unreasonable.
func (p Policy) Honored(retryAfter time.Duration) time.Duration {
	if retryAfter < 0 || retryAfter > p.maxElapsed() {
		return 0
	}
	return retryAfter
}

// Expired reports whether to give up on a batch that was tried the given number
// of times and has been failing for elapsed.
func (p Policy) Expired(attempts int, elapsed time.Duration) bool {
	return p.MaxAttempts > 0 && attempts >= p.MaxAttempts || elapsed >= p.maxElapsed()
}

// JoinLimit returns how large the next request may be, after one of the given size;
// 0 is no limit. A request may time out just because the link is slow, so a timeout
// shrinks the limit quickly, and successes raise it slowly.
func JoinLimit(limit, size int, timedOut, failed bool) int {
	const unlimited = 256 << 20
	switch {
	case timedOut:
		return max(size/4, 16<<10)
	case failed || limit == 0:
		return limit
	case limit >= unlimited:
		return 0
	}
	return max(limit, size) + max(limit, size)/8
}
