package itrslog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/sinks"
)

const (
	// defaultDeadline bounds a Flush or Shutdown whose context does not.
	defaultDeadline = 5 * time.Second
	// grace is how long past the deadline a sink may take to notice it.
	grace = 50 * time.Millisecond
	// printTime is how long past the deadline a console that keeps moving may take
	// to print what could not be sent.
	printTime = 5 * time.Second
	// patientDeadline is the least time in which a Flush sits out a probe of the
	// feedback guard.
	patientDeadline = 4 * time.Second
)

// exitState is the part of a cascade that Flush and Shutdown keep.
type exitState struct {
	flushes int // calls under way
	urgent  int // those of them that have no time to spare

	failed    uint64 // records that could not be exported, ever
	lastCause error

	shutDown      chan struct{} // made by the first Shutdown, and closed at its end
	sinksReleased bool
}

var errInsideSink = errors.New("itrslog: a sink cannot wait for its own handler")

// bounded gives ctx a deadline, if it has none that is still to come.
func bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	switch {
	case ctx == nil:
		ctx = context.Background()
	case ctx.Err() != nil:
		ctx = context.WithoutCancel(ctx)
	}
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, defaultDeadline)
}

// failLocked prints a batch that could not be exported.
func (c *cascade) failLocked(b *batch, why Reason, cause error) {
	if cause == nil {
		if d := b.queue.worker.dest; d != nil && !d.failingSince.IsZero() {
			cause = d.lastError
		}
	}
	c.exit.failed += uint64(b.records)
	c.exit.lastCause = cause
	c.printLocked(b, why, false)
}

func (c *cascade) flush(ctx context.Context) error {
	if core.Read(ctx).Mark != core.Unmarked {
		return errInsideSink
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	if c.guard.HasSuspects() {
		c.guard.Trust()
	}
	return c.drain(ctx, c.plan.Load(), false)
}

func (c *cascade) shutdown(ctx context.Context) error {
	if core.Read(ctx).Mark != core.Unmarked {
		return errInsideSink
	}
	ctx, cancel := bounded(ctx)
	defer cancel()

	c.mu.Lock()
	done := c.exit.shutDown
	if done != nil {
		c.mu.Unlock()
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("itrslog: another Shutdown is still under way: %w", ctx.Err())
		}
	}
	done = make(chan struct{})
	c.exit.shutDown = done
	c.mu.Unlock()
	defer close(done)
	defer unregister(c)

	last := c.plan.Load()
	c.plan.Store(newPlan(c, last.settings, true))
	err := c.drain(ctx, last, true)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.exit.sinksReleased = true
	return errors.Join(err, c.releaseSinksLocked(ctx), c.closeConsoleLocked(ctx))
}

// A drain is one Flush: it sees the batches sealed up to a point to their end.
type drain struct {
	*cascade
	upTo  uint64
	sinks map[*destination]*sinkFlush
}

// A sinkFlush is what a drain knows of one sink.
type sinkFlush struct {
	sinkCall
	called       bool
	holds        uint64 // destination.holds at the last call
	unsent, held bool   // whether some of the batches are yet to reach it, or are held by it
}

// drain seals the buffers of p and waits for every batch that is then pending.
func (c *cascade) drain(ctx context.Context, p *plan, final bool) error {
	deadline, _ := ctx.Deadline()
	urgent := 0
	if final || time.Until(deadline) < patientDeadline {
		urgent = 1
	}
	c.mu.Lock()
	failedBefore := c.exit.failed
	c.exit.flushes++
	c.exit.urgent += urgent
	c.mu.Unlock()

	p.sealAll(final)
	if final {
		ctx = chain.WithFinal(ctx)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	d := drain{cascade: c, upTo: c.live.seq, sinks: make(map[*destination]*sinkFlush)}
	for _, q := range c.backlog {
		if q.worker.notBefore = (time.Time{}); final && q.worker.dest != nil {
			q.worker.dest.notBefore = time.Time{}
		}
	}
	for _, q := range c.backlog {
		q.worker.wakeLocked()
	}
	finished := d.stepLocked(ctx)
	for ; !finished && ctx.Err() == nil; finished = d.stepLocked(ctx) {
		c.waitLocked(ctx.Done(), forever)
	}
	if !finished {
		d.giveUpLocked()
	}
	c.exit.flushes--
	c.exit.urgent -= urgent

	var errs []error
	if failed := c.exit.failed - failedBefore; failed > 0 {
		cause := c.exit.lastCause
		if !finished && cause != nil {
			cause = fmt.Errorf("%w; last error: %w", ctx.Err(), cause)
		} else if cause == nil {
			cause = context.DeadlineExceeded
			if ctx.Err() != nil {
				cause = ctx.Err()
			}
		}
		errs = append(errs, fmt.Errorf("itrslog: %d records could not be exported, and went to the console: %w", failed, cause))
	}
	for _, s := range d.sinks {
		if s.running && len(errs) == 0 {
			errs = append(errs, fmt.Errorf("itrslog: flushing a sink: %w", ctx.Err()))
		} else if s.err != nil && len(errs) == 0 {
			errs = append(errs, fmt.Errorf("itrslog: flushing a sink: %w", s.err))
		}
	}
	if !final && !c.awaitPrintedLocked(ctx) {
		errs = append(errs, errors.New("itrslog: the console is stalled"))
	}
	return errors.Join(errs...)
}

// stepLocked flushes each sink that has been given all of its batches, and
// reports whether nothing is left to wait for but the console.
func (d *drain) stepLocked(ctx context.Context) (finished bool) {
	for _, dest := range d.destinations {
		if s := d.sinks[dest]; s != nil {
			s.unsent, s.held = false, false
		} else if !dest.released {
			d.sinks[dest] = new(sinkFlush)
		}
	}
	finished = true
	for b := d.live.oldest; b != nil && b.seq <= d.upTo; b = b.newer {
		if b.printing {
			continue
		}
		finished = false
		if s := d.sinks[b.queue.worker.dest]; s != nil {
			held := b.request != nil && b.request.returned
			s.held, s.unsent = s.held || held, s.unsent || !held
		}
	}
	for dest, s := range d.sinks {
		if !s.running && !s.unsent && (!s.called || s.held && s.holds != dest.holds) && ctx.Err() == nil {
			s.called, s.holds = true, dest.holds
			dest.startLocked(ctx, sinks.Sink.Flush, &s.sinkCall)
		}
		finished = finished && !s.running
	}
	return finished
}

// giveUpLocked prints the batches that are left, in order. An export that is
// under way is cancelled first, and has a moment to report its outcome.
func (d *drain) giveUpLocked() {
	left := func() (exporting bool) {
		for b := d.live.oldest; b != nil && b.seq <= d.upTo; b = b.newer {
			if r := b.request; r != nil {
				exporting, r.overdue = true, true
				r.cancel(context.DeadlineExceeded)
			}
		}
		return exporting
	}
	var queued []*batch
	for b := d.live.oldest; b != nil && b.seq <= d.upTo; b = b.newer {
		if !b.printing && b.request == nil {
			b.queue.removeLocked(b)
			b.printing = true // no longer any other drain's concern
			queued = append(queued, b)
		}
	}
	for until := time.Now().Add(grace); left() && time.Now().Before(until); {
		d.waitLocked(nil, time.Until(until))
	}
	for b := d.live.oldest; b != nil && b.seq <= d.upTo; {
		if b.request == nil {
			b = b.newer
		} else {
			b.request.giveUpLocked()
			b = d.live.oldest // that may have settled any number of batches
		}
	}
	for _, b := range queued {
		d.failLocked(b, ReasonDeadline, nil)
	}
}

// shutDownOnce shuts s down, unless a stage in front of it has done so.
func shutDownOnce(s sinks.Sink, ctx context.Context) error { //nolint:revive // it has the shape of a method expression
	if !chain.Claim(ctx, s) {
		return nil
	}
	return s.Shutdown(ctx)
}

// releaseSinksLocked shuts down every sink.
func (c *cascade) releaseSinksLocked(ctx context.Context) error {
	if ctx.Err() != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), grace)
		defer cancel()
	}
	ctx = chain.WithShutdown(ctx)
	calls := make([]sinkCall, len(c.destinations))
	for i, d := range c.destinations {
		if !d.released {
			d.released = true
			d.startLocked(ctx, shutDownOnce, &calls[i])
		}
	}
	var first error
	for i := range calls {
		for calls[i].running && ctx.Err() == nil {
			c.waitLocked(ctx.Done(), forever)
		}
		err := calls[i].err
		if calls[i].running {
			err = ctx.Err()
		}
		if err != nil && first == nil {
			first = fmt.Errorf("itrslog: shutting down a sink: %w", err)
		}
	}
	return first
}
