package sinks

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/itrslog/itrslog/internal/backoff"
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/wire"
)

// Retry returns a stage that tries again, under policy, what next fails to send
// for a passing reason. Its own failures are final, so it replaces the handler's
// retries for this chain. It makes one request at a time, of all that waits, in
// order; but after a failure, batches with errors go first.
//
// With a spool, what the stage gives up on goes back to the handler, which keeps it
// for as long as the outage lasts.
func Retry(next Sink, policy RetryPolicy) Sink {
	if bad := check("Retry", backoff.Policy(policy).Check(), next); bad != nil {
		return bad
	}
	r := &retry{policy: backoff.Policy(policy)}
	r.stage = stage{[]Sink{&batcher{stage: stage{[]Sink{next}, chain.Traits{Copies: true}}, owner: r}}, chain.Traits{Defers: true}}
	return r
}

type retry struct {
	stage
	policy backoff.Policy

	mu        sync.Mutex // guards the rest, and the jobs
	jobs      []*retryJob
	seq       uint64
	running   bool
	failures  int       // in a row
	notBefore time.Time // our own backoff
	askedFor  time.Time // the receiver's
	last      Error     // the failure that began those waits
	timer     *time.Timer
	flushes   int
	sent      uint64 // attempts that have returned from next.Export
	signal
}

type retryJob struct {
	tally
	ctx     context.Context
	done    func(error)
	unwatch func() bool

	hasError     func() bool
	seq          uint64
	sending      bool
	held         bool // by next
	attempts     int
	failingSince time.Time
}

func (r *retry) Export(ctx context.Context, b Batch) error {
	j := &retryJob{tally: newTally(b), ctx: ctx, done: b.Hold()}
	j.hasError = sync.OnceValue(func() bool {
		for c := wire.NewCursor(b.Data); c.Next(); {
			if (Record{data: c.Record}).Level() >= slog.LevelError {
				return true
			}
		}
		return false
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seq++
	j.seq, r.jobs = r.seq, append(r.jobs, j)
	j.unwatch = context.AfterFunc(ctx, func() { r.abandon(j) })
	r.wakeLocked()
	return nil
}

// abandon ends a job whose context has ended, unless next has it.
func (r *retry) abandon(j *retryJob) {
	r.mu.Lock()
	if j.sending || !slices.Contains(r.jobs, j) {
		r.mu.Unlock()
		return
	}
	j.result.Outcome, j.result.Err = Dropped, context.Cause(j.ctx)
	r.endAndUnlock(j)
}

// endAndUnlock reports the outcomes of jobs.
func (r *retry) endAndUnlock(jobs ...*retryJob) {
	for _, j := range jobs {
		j.sending = true // out of everyone else's reach until it is reported
	}
	r.mu.Unlock()
	for _, j := range jobs {
		j.unwatch()
		j.result.Final = j.result.Final || !j.result.Temporary() || !chain.LinkOf(j.ctx).Spooled()
		j.done(j.err())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.jobs = slices.DeleteFunc(r.jobs, func(j *retryJob) bool { return slices.Contains(jobs, j) })
	r.wakeLocked()
	r.notify()
}

// dueLocked returns the job to send now, if any. If one must wait, it sets the timer.
func (r *retry) dueLocked() *retryJob {
	i := slices.IndexFunc(r.jobs, func(j *retryJob) bool { return !j.sending })
	if i < 0 {
		return nil
	}
	if r.failures > 0 { // an error overtakes what waits
		if urgent := slices.IndexFunc(r.jobs, func(j *retryJob) bool { return !j.sending && j.hasError() }); urgent >= 0 {
			i = urgent
		}
	}
	wait := max(time.Until(r.notBefore), time.Until(r.askedFor))
	switch {
	case wait <= 0:
		return r.jobs[i]
	case r.timer == nil:
		r.timer = time.AfterFunc(wait, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.wakeLocked()
		})
	default:
		r.timer.Reset(wait)
	}
	return nil
}

func (r *retry) wakeLocked() {
	if !r.running && r.dueLocked() != nil {
		r.running = true
		go r.send()
	}
}

// send makes one attempt, and leaves the next to a new goroutine.
func (r *retry) send() {
	r.mu.Lock()
	j := r.dueLocked()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if j != nil {
			j.held = j.sending
		}
		r.running = false
		r.sent++
		r.wakeLocked()
		r.notify()
	}()
	if j == nil {
		r.mu.Unlock()
		return
	}
	j.sending, j.held = true, false
	j.attempts++
	r.mu.Unlock()
	b := j.rest()
	attempt(chain.WithRetry(j.ctx, r.policy), r.next[0], b, func(result Error) { r.finish(j, result) })
}

func (r *retry) finish(j *retryJob, result Error) {
	again := result.Temporary() && j.ctx.Err() == nil
	if again {
		chain.LinkOf(j.ctx).Failing(&result)
	}
	r.mu.Lock()
	j.add(result)
	if !again || j.ctx.Err() != nil {
		if !result.Temporary() {
			r.failures = 0
		}
		r.endAndUnlock(j)
		return
	}

	now := time.Now()
	if !now.Before(r.notBefore) { // batches that fail together count once
		r.failures++
	}
	wait := r.policy.Wait(r.failures)
	if r.flushes > 0 {
		wait = min(wait, backoff.Hurried)
	}
	r.notBefore, r.askedFor = now.Add(wait), now.Add(r.policy.Honored(result.RetryAfter))
	r.last = result.forOthers()
	j.sending, j.held = false, false
	var expired []*retryJob
	for _, waiting := range r.jobs {
		if waiting.failingSince.IsZero() {
			waiting.failingSince = now
		}
		if elapsed := now.Sub(waiting.failingSince); !waiting.sending && (r.policy.Expired(waiting.attempts, elapsed) || chain.LinkOf(waiting.ctx).TakesBack(elapsed)) {
			waiting.result.Outcome, waiting.result.Err = result.Outcome, result.Err
			expired = append(expired, waiting)
		}
	}
	r.endAndUnlock(expired...)
}

// backingOff returns the failure that r is waiting out, if there is one.
func (r *retry) backingOff() (failure Error, waiting bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.last, time.Now().Before(r.notBefore)
}

// hurry cuts short the backoff of every Retry in s.
func hurry(s Sink) {
	if r, ok := s.(*retry); ok {
		r.mu.Lock()
		r.notBefore, r.failures = time.Time{}, min(r.failures, 1)
		r.wakeLocked()
		r.mu.Unlock()
	}
	if stage, ok := s.(interface{ Unwrap() []Sink }); ok {
		for _, next := range stage.Unwrap() {
			hurry(next)
		}
	}
}

// Flush tries at once what waits out a backoff, and waits for the outcomes.
func (r *retry) Flush(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flushes++
	defer func() { r.flushes-- }()
	if r.notBefore = (time.Time{}); chain.IsFinal(ctx) {
		r.askedFor = time.Time{}
	}
	r.wakeLocked()

	var err error
	for upTo, flushed, flushedAt := r.seq, false, uint64(0); ctx.Err() == nil; {
		waiting, held := false, false
		for _, j := range r.jobs {
			if j.seq <= upTo {
				waiting, held = waiting || !j.held, held || j.held
			}
		}
		switch {
		case !flushed && !waiting, held && !r.running && (!flushed || flushedAt != r.sent):
			flushed, flushedAt = true, r.sent
			r.mu.Unlock()
			err = r.stage.Flush(ctx)
			r.mu.Lock()
		case !waiting && !held:
			return err
		default:
			r.wait(ctx, &r.mu)
		}
	}
	return ctx.Err()
}

var errShutDown = errors.New("the stage was shut down")

func (r *retry) Shutdown(ctx context.Context) error {
	err := r.Flush(chain.WithFinal(ctx))
	r.mu.Lock()
	left := slices.DeleteFunc(slices.Clone(r.jobs), func(j *retryJob) bool { return j.sending })
	for _, j := range left {
		j.result.Outcome, j.result.Err = Dropped, errShutDown
	}
	r.endAndUnlock(left...)
	return errors.Join(err, r.stage.Shutdown(ctx))
}
