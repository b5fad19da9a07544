package itrslog

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/sinks"
)

// A destination is a sink, with what all of the workers that feed it know in
// common. It is guarded by cascade.mu.
type destination struct {
	cascade    *cascade
	sink       sinks.Sink
	comparable bool
	pipeline   pipelineInfo

	// throttledUntil is how long the receiver is overloaded, by cascade.clock. Log
	// calls read it without the lock.
	throttledUntil atomic.Int64

	notBefore time.Time // the receiver asked for no requests until then
	holds     uint64    // changes whenever the sink may have taken a batch to hold
	released  bool      // its Shutdown has been called

	failingSince   time.Time // zero while exports succeed
	rejectingSince time.Time // zero unless partial successes refuse every record
	lastError      *exportError
	successes      uint64
	announced      string // the notice that has told of the current outage, or ""
}

func (c *cascade) newDestination(sink sinks.Sink) *destination {
	return &destination{cascade: c, sink: sink, comparable: reflect.ValueOf(sink).Comparable(), pipeline: describePipeline(sink)}
}

// setDestLocked makes d the destination of w, or the one that has the same sink
// already. Sinks that cannot be compared, such as functions, are each their own.
func (w *worker) setDestLocked(d *destination) {
	c := w.plan.cascade
	if i := slices.IndexFunc(c.destinations, func(other *destination) bool {
		return d.comparable && other.comparable && other.sink == d.sink
	}); i >= 0 {
		d = c.destinations[i]
	} else {
		c.destinations = append(c.destinations, d)
	}
	if w.dest = d; w.path != nil && w.plan.spool == nil { // a spool makes room for copies by itself
		w.plan.copies = max(w.plan.copies, d.pipeline.copies)
	}
	w.knownDest.Store(d)
}

// reportLocked tells the user when an outage starts and ends, and of what a
// receiver refused or warned about.
func (d *destination) reportLocked(p *plan, result *sinks.Error, cause *exportError) {
	c := d.cascade
	if c.guard.Trouble(result.Temporary()); result.Failed() {
		c.lastError, c.lastErrorAt = cause.text, time.Now()
		if d.lastError = cause; d.failingSince.IsZero() {
			d.failingSince = time.Now()
		}
		msg := "export failed; the records go to the console"
		if result.Temporary() {
			msg = "export is failing; records are queued and retried"
		}
		if d.announced != msg && c.notifyLocked(p, topicOutage, msg, slog.String("error", cause.text)) {
			d.announced = msg
		}
		return
	}
	d.successes++
	if d.announced != "" {
		c.printNoticeLocked(p, slog.LevelInfo, "export works again",
			slog.String("after", time.Since(d.failingSince).Round(time.Millisecond).String()))
	}
	d.failingSince, d.announced, d.notBefore = time.Time{}, "", laterOrZero(d.notBefore)

	if result.Rejected > 0 {
		c.notifyLocked(p, topicRejected, "the receiver rejected records",
			slog.Int("records", result.Rejected), slog.String("message", cause.text))
	} else if cause != nil {
		c.notifyLocked(p, topicRejected, "records were delivered, with a warning", slog.String("message", cause.text))
	}
}

// laterOrZero returns t if it is still to come.
func laterOrZero(t time.Time) time.Time {
	if t.IsZero() || time.Now().After(t) {
		return time.Time{}
	}
	return t
}

// A sinkCall is the progress of a call to a sink's Flush or Shutdown.
type sinkCall struct {
	running bool
	err     error
}

// startLocked calls a method of the sink on a goroutine of its own, since the
// sink may outstay the deadline of ctx.
func (d *destination) startLocked(ctx context.Context, method func(sinks.Sink, context.Context) error, call *sinkCall) {
	if _, ok := d.sink.(sinks.Func); ok {
		return
	}
	call.running = true
	go d.call(core.WithMark(ctx, core.InGlobalSink), method, call)
}

func (d *destination) call(ctx context.Context, method func(sinks.Sink, context.Context) error, call *sinkCall) {
	c := d.cascade
	var err error
	start := c.guard.Enter()
	defer func() {
		if p := recover(); p != nil {
			err = errors.New(encode.PanicText(p))
		}
		if err != nil {
			err = &exportError{err, encode.ErrorText(err)}
		}
		c.guard.Leave(start)
		c.mu.Lock()
		defer c.mu.Unlock()
		if call.running = false; call.err == nil {
			call.err = err
		}
		c.changedLocked()
	}()
	err = method(d.sink, ctx)
}

// releaseLateLocked shuts down a sink that Config.CoreSink returned only after
// Shutdown had stopped waiting for it.
func (c *cascade) releaseLateLocked(d *destination) {
	if c.exit.sinksReleased && !d.released {
		d.released = true
		d.startLocked(context.Background(), sinks.Sink.Shutdown, new(sinkCall))
	}
}

// eachSink calls f for s and, if s is a stage, for every sink behind it.
func eachSink(s sinks.Sink, f func(sinks.Sink)) {
	if s == nil {
		return
	}
	f(s)
	if stage, ok := s.(interface{ Unwrap() []sinks.Sink }); ok {
		for _, next := range stage.Unwrap() {
			eachSink(next, f)
		}
	}
}
