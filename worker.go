package itrslog

import (
	"context"
	"log/slog"
	"time"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/backoff"
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/sinks"
)

// A worker feeds one sink from its queues: it is a core's ITR, or the global
// collector. It has a goroutine only while it has something to send, so an idle
// or waiting handler has none. It is guarded by cascade.mu.
type worker struct {
	plan *plan
	path *path // of an ITR; nil for the global collector
	ctx  context.Context
	run  func() // w.work, made once

	dest     *destination // nil until Config.CoreSink has answered
	eager    bool         // ask Config.CoreSink without waiting for a batch
	declined bool         // Config.CoreSink gave no sink

	ready   readyList
	running int
	held    int      // bytes in requests that are not finished
	spare   *request // kept for the next export

	failures  int // in a row
	notBefore time.Time
	timer     *time.Timer // wakes it after a wait
}

// probeInterval is how often a worker looks again while it is held back by an
// earlier plan, or by a probe of the feedback guard.
const probeInterval = 25 * time.Millisecond

func newWorker(p *plan, s core.State) *worker {
	w := &worker{plan: p, ctx: core.WithMark(context.Background(), s.Mark)}
	if s.HasID {
		w.ctx = core.NewContext(w.ctx, s.ID)
	}
	w.ctx = chain.WithLink(w.ctx, link{w})
	w.run = w.work
	return w
}

// wakeLocked starts a goroutine if there is work for one.
func (w *worker) wakeLocked() {
	limit := w.plan.Limits.ConcurrentExports
	if w.dest == nil || w.failures > 0 {
		limit = 1
	}
	if w.running < limit && w.dueLocked() {
		w.running++
		go w.run()
	}
}

// dueLocked reports whether a batch may be sent now. If one must wait, it sets
// the timer.
func (w *worker) dueLocked() bool {
	c := w.plan.cascade
	if w.dest == nil {
		return !w.declined && (w.eager || w.ready.peek() != nil)
	}
	if w.ready.peek() == nil {
		return false
	}
	if w.held > w.holdLimitLocked() && c.exit.flushes == 0 {
		return false
	}
	var wait time.Duration
	if !w.notBefore.IsZero() || !w.dest.notBefore.IsZero() {
		wait = max(time.Until(w.notBefore), time.Until(w.dest.notBefore))
	}
	if wait <= 0 && (w.overtakesLocked() || c.exit.urgent == 0 && c.guard.Pause()) {
		wait = probeInterval
	}
	if wait <= 0 {
		return true
	}
	if w.timer == nil {
		w.timer = time.AfterFunc(wait, w.wake)
	} else {
		w.timer.Reset(wait)
	}
	return false
}

// holdLimitLocked returns how many bytes the sink may hold before the worker
// stops feeding it. What a stage holds is beyond the reach of eviction, so most
// of a backlog has to stay in the queues.
func (w *worker) holdLimitLocked() int {
	if w.path == nil {
		return w.plan.Limits.MemoryBytes / 4
	}
	return w.plan.cascade.memory.fairShare(w.plan) / 4
}

func (w *worker) wake() {
	c := w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	w.wakeLocked()
}

// work sends requests until none is due.
func (w *worker) work() {
	c := w.plan.cascade
	returned := false
	defer func() {
		if !returned { // the user's code ended the goroutine
			c.mu.Lock()
			defer c.mu.Unlock()
			w.running--
			w.wakeLocked()
		}
	}()
	c.mu.Lock()
	for w.dueLocked() && (w.running == 1 || w.failures == 0) {
		if w.dest == nil {
			c.mu.Unlock()
			w.connect()
		} else {
			r := w.takeLocked()
			w.wakeLocked()
			c.mu.Unlock()
			r.send()
		}
		c.mu.Lock()
	}
	w.running--
	returned = true
	c.mu.Unlock()
}

// connect asks the user for the sink of an ITR.
func (w *worker) connect() {
	c := w.plan.cascade
	id, _ := core.FromContext(w.ctx)
	var sink sinks.Sink
	c.coreSinkMu.Lock()
	start := c.guard.Enter()
	defer func() {
		c.guard.Leave(start)
		c.coreSinkMu.Unlock()
		if p := recover(); p != nil {
			c.notify(w.plan, topicSink, "Config.CoreSink panicked, so the core has no sink of its own",
				slog.Int("core", int(id)), slog.String("error", encode.PanicText(p)))
		}
		w.attach(sink)
	}()
	sink = w.plan.CoreSink(id)
}

func (w *worker) attach(sink sinks.Sink) {
	c := w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changedLocked()
	if sink != nil && !holdsNil(sink) {
		w.dest = c.destinationLocked(sink)
		if global := w.plan.global; global != nil && global.dest == w.dest {
			w.ctx = core.WithMark(w.ctx, core.InGlobalSink)
		}
		c.releaseLateLocked(w.dest)
		return
	}
	w.declined = true
	for b := w.ready.peek(); b != nil; b = w.ready.peek() {
		w.ready.takeLocked(b)
		if q := w.path.global; q != nil {
			q.pushLocked(b)
			q.worker.wakeLocked()
		} else {
			c.printLocked(b, ReasonNoSink, false)
		}
	}
}

// backOffLocked starts the wait after a failure that may pass, and gives up on
// the batches that have been failing for too long.
func (w *worker) backOffLocked(retryAfter time.Duration, cause error) {
	c, policy, now := w.plan.cascade, w.plan.retry, time.Now()
	if !now.Before(w.notBefore) { // requests that fail together count once
		w.failures++
	}
	wait := policy.Wait(w.failures)
	if c.exit.flushes > 0 {
		wait = min(wait, backoff.Hurried)
	}
	w.notBefore = now.Add(wait)
	if asked := policy.Honored(retryAfter); asked > 0 {
		w.dest.notBefore = now.Add(asked)
	}

	for q := w.ready.head; q != nil; q = q.nextReady {
		for b, next := q.batches.head, (*batch)(nil); b != nil; b = next {
			if next = b.next; b.failingSince.IsZero() {
				b.failingSince = now
			}
			if policy.Expired(b.attempts, now.Sub(b.failingSince)) {
				q.removeLocked(b)
				c.failLocked(b, ReasonRetriesExpired, cause)
			}
		}
	}
}
