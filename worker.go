package itrslog

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/itrslog/itrslog/core"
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

	dest      *destination                // nil until Config.CoreSink has answered
	knownDest atomic.Pointer[destination] // dest, for log calls
	eager     bool                        // ask Config.CoreSink without waiting for a batch
	declined  bool                        // Config.CoreSink gave no sink

	schedule
	joinLimit  int // how large a request may be, after timeouts; 0 is no limit
	running    int
	starting   bool        // a goroutine has been made, and has not run yet
	starved    atomic.Bool // and more work has come meanwhile
	held       int         // bytes in requests that are not finished
	heldBack   bool        // it has more to send, once some of those are
	trying     *request    // of a batch that may be to blame; a stage must get no other to join with it
	unanswered int         // requests that still have batches
	spare      *request    // kept for the next export

	failures    int // in a row
	notBefore   time.Time
	lingerUntil time.Time
	hurried     bool        // a batch has come since the last request that is not to linger
	timer       *time.Timer // wakes it after a wait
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
	if w.starting {
		w.starved.Store(true)
	} else if w.running < limit && w.dueLocked() {
		w.running++
		w.starting = true
		go w.run()
	}
}

// dueLocked reports whether a batch may be sent now. If one must wait, it sets
// the timer.
func (w *worker) dueLocked() bool {
	c := w.plan.cascade
	if w.dest == nil {
		return !w.declined && (w.eager || len(w.queues) > 0)
	}
	if len(w.queues) == 0 {
		w.heldBack = false
		return false
	}
	was := w.heldBack
	if w.heldBack = w.holdsEnoughLocked(); w.heldBack && !was {
		c.changedLocked() // a Flush now has the sink let go
	}
	if w.heldBack || c.exit.flushes == 0 && (w.trying != nil || w.unanswered > 0 && w.tries(w.peekLocked())) {
		return false
	}
	var wait time.Duration
	if !w.notBefore.IsZero() || !w.dest.notBefore.IsZero() {
		wait = max(time.Until(w.notBefore), time.Until(w.dest.notBefore))
	}
	if wait <= 0 {
		wait = w.lingerLocked()
	}
	if wait <= 0 && (w.overtakesLocked() || c.exit.urgent == 0 && c.guard.Pause(c.memory.used, w.plan.Limits.MemoryBytes/4, c.exit.flushes > 0)) {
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

const (
	lingerTime    = 50 * time.Millisecond
	lingerBatches = 8
)

// lingerLocked returns how long to wait for more batches. Waking a goroutine and
// making a request cost as much as logging hundreds of records, so a worker that
// has just sent lets a few batches gather; unless anything is at stake.
func (w *worker) lingerLocked() time.Duration {
	c, q := w.plan.cascade, w.queues[0]
	waiting := 0
	for _, n := range w.waiting {
		waiting += n
	}
	if w.lingerUntil.IsZero() || w.hurried || waiting >= lingerBatches || w.backedUp || w.plan.retired || c.exit.flushes > 0 ||
		q.room.limit < 8*lingerBatches || c.memory.used > w.plan.Limits.MemoryBytes/8 || waiting*w.plan.Limits.BufferBytes >= w.plan.Limits.RequestBytes {
		return 0
	}
	return time.Until(w.lingerUntil)
}

// holdLimitLocked returns how many bytes the sink may hold before the worker
// stops feeding it. What a stage holds is beyond the reach of eviction, so most
// of a backlog has to stay in the queues, in memory and in the spool alike.
func (w *worker) holdLimitLocked() int {
	p := w.plan
	limit, sharers := p.Limits.MemoryBytes/4, max(p.cascade.memory.users, 1)
	if p.spool != nil {
		limit = int(min(int64(limit), p.Spool.MaxBytes/8))
		sharers = max(sharers, len(p.cascade.backlog)) // a core whose backlog is all on disk uses no memory yet
	}
	if w.path == nil {
		return limit
	}
	return limit / sharers
}

// holdsEnoughLocked reports whether the sink may not take the next batch. A Flush lifts
// that limit, unless the backlog is in a spool, and may be far larger than the memory.
func (w *worker) holdsEnoughLocked() bool {
	if w.held == 0 || w.plan.cascade.exit.flushes > 0 && w.plan.spool == nil {
		return false
	}
	next := 0
	if w.path != nil { // a batch too many for each of many cores would fill the cap
		next = len(w.peekLocked().buf.data)
	}
	return w.held+next > w.holdLimitLocked()
}

// batchBytesLocked returns how large the batches of a backlog may be made. Each ITR
// can hold one whatever its share, so together they have to fit the cap.
func (w *worker) batchBytesLocked() int {
	if w.path == nil {
		return w.plan.Limits.BufferBytes
	}
	return w.plan.laneBytesLocked()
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
	w.starting = false
	w.starved.Store(false)
	for w.dueLocked() && (w.running == 1 || w.failures == 0) {
		if w.dest == nil {
			c.mu.Unlock()
			w.connect()
		} else if w.sortLocked() {
			c.mu.Unlock() // lets log calls in between the batches
		} else {
			r := w.takeLocked()
			w.wakeLocked()
			c.mu.Unlock()
			r.send()
		}
		c.mu.Lock()
	}
	if w.running--; len(w.queues) == 0 && w.failures == 0 {
		w.backedUp, w.credit = false, [classes]int{}
	}
	returned = true
	c.mu.Unlock()
}

// sortLocked sorts one mixed batch if the worker is backed up, and reports whether
// it did.
func (w *worker) sortLocked() bool {
	w.queues[w.turn[mixed]%len(w.queues)].noteAgeLocked()
	if !w.backedUp || w.waiting[mixed] == 0 {
		return false
	}
	w.queues[slices.IndexFunc(w.queues, func(q *queue) bool { return q.lists[mixed].len > 0 })].sortLocked(1)
	return true
}

// errorWait is the longest that an error waits out a backoff of ours.
const errorWait = time.Second

// hurryLocked shortens the wait for an error that has just arrived.
func (w *worker) hurryLocked() {
	w.hurried = true
	if w.failures > 0 && time.Until(w.notBefore) > errorWait {
		w.notBefore = time.Now().Add(errorWait)
	}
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
	var dest *destination
	if sink != nil && !holdsNil(sink) {
		dest = c.newDestination(sink)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changedLocked()
	if dest != nil {
		w.setDestLocked(dest)
		if global := w.plan.global; global != nil && global.dest == w.dest {
			w.ctx = core.WithMark(w.ctx, core.InGlobalSink)
		}
		c.releaseLateLocked(w.dest)
		return
	}
	w.declined = true
	for b := w.peekLocked(); b != nil; b = w.peekLocked() {
		w.popLocked(b)
		if q := w.path.global; q != nil {
			q.pushLocked(b)
			q.worker.wakeLocked()
		} else {
			c.printLocked(b, ReasonNoSink, false)
		}
	}
}
