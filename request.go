package itrslog

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/itrslog/itrslog/internal/backoff"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
	"github.com/itrslog/itrslog/sinks"
)

// A request is one attempt to export one or more batches. Requests that are
// joined end to end are one valid request, so no decoding is needed.
type request struct {
	worker  *worker
	ctx     context.Context
	cancel  context.CancelCauseFunc
	timeout *time.Timer
	done    func(error) // r.finish, made once

	// These are fixed from takeLocked until the outcome is in. The sink may
	// read the buffers until then, even if their batches were given up.
	chunks         [][]byte
	buffers        []*buffer
	joined         *buffer
	records        int
	bytes          int
	held           int // its part of worker.held
	taken, started time.Time

	// Guarded by cascade.mu.
	parts    []*batch // empty once they are settled or given up
	returned bool     // Export has returned
	answered bool     // the same, but it stays set once the request is recycled
	finished bool     // the outcome is in
	overdue  bool     // a Flush ran out of time, so there is no next attempt
}

var errExportTimeout = errors.New("the sink did not answer within Config.ExportTimeout")

// takeLocked makes a request of the batches that are next in turn.
func (w *worker) takeLocked() *request {
	p, c := w.plan, w.plan.cascade
	r := w.spare
	if w.spare = nil; r == nil {
		r = &request{worker: w}
		r.ctx, r.cancel = context.WithCancelCause(w.ctx)
		r.done = r.finish
	}
	room := min(c.memory.joinRoom(p), max(w.holdLimitLocked()/4, w.batchBytesLocked()))
	room, r.taken, r.answered = min(room, cmp.Or(w.joinLimit, room)), time.Now(), false
	for b := w.peekLocked(); b != nil; b = w.peekLocked() {
		if len(r.parts) > 0 && (b.solo || r.parts[0].solo || r.bytes+len(b.data) > room || r.records+b.records > p.Limits.RequestRecords) {
			break
		}
		w.popLocked(b)
		b.request = r
		b.attempts++
		b.buf.refs++
		r.parts, r.chunks, r.buffers = append(r.parts, b), append(r.chunks, b.data), append(r.buffers, b.buf)
		r.records, r.bytes = r.records+b.records, r.bytes+len(b.data)
		r.held += len(b.buf.data)
	}
	if w.unanswered++; w.tries(r.parts[0]) {
		w.trying = r
	}
	w.hurried = w.hurried && len(w.queues) > 0
	if len(r.parts) > 1 {
		if c.memory.charge(nil, bufferSize(r.bytes)); w.dest.pipeline.deferred {
			r.held += bufferSize(r.bytes) // stages make further copies, which together could fill the cap
		}
	}
	w.held += r.held
	c.changedLocked()
	return r
}

func (r *request) send() {
	p, c := r.worker.plan, r.worker.plan.cascade
	data := r.chunks[0]
	if len(r.chunks) > 1 {
		r.joined = getBuffer(bufferSize(r.bytes), nil)
		data = r.joined.data[:0]
		for _, chunk := range r.chunks {
			data = append(data, chunk...)
		}
	}
	if r.timeout == nil {
		r.timeout = time.AfterFunc(p.ExportTimeout, r.expire)
	} else {
		r.timeout.Reset(p.ExportTimeout)
	}
	defer func() {
		if !r.timeout.Stop() {
			r.cancel(errExportTimeout)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		r.returned, r.answered = true, true
		r.recycleLocked()
	}()
	r.started = c.guard.Enter()
	sinks.Send(r.ctx, r.worker.dest.sink, sinks.Batch{Data: data[:len(data):len(data)], Records: r.records}, r.done)
}

// expire ends the context of an export, and tells of a sink that takes no notice. A
// request that has expired is never reused.
func (r *request) expire() {
	r.cancel(errExportTimeout)
	time.AfterFunc(time.Second, func() {
		p := r.worker.plan
		p.cascade.mu.Lock()
		defer p.cascade.mu.Unlock()
		if !r.answered && p.cascade.exit.shutDown == nil {
			p.cascade.notifyLocked(p, topicSink, "a sink goes on past Config.ExportTimeout and ignores its context; records queue up behind it")
		}
	})
}

// finish takes the outcome of the request, on whichever goroutine learned of it.
func (r *request) finish(err error) {
	w, c := r.worker, r.worker.plan.cascade
	result := sinks.Result(err, r.records)
	if (result.Outcome == sinks.Unknown || result.Outcome == sinks.Retryable) && context.Cause(r.ctx) == errExportTimeout { //nolint:errorlint // it is our own value
		result.Outcome, result.Err = sinks.Timeout, errExportTimeout
	}
	var cause *exportError
	if err != nil && (result.Failed() || result.Rejected > 0 || result.Err != nil) {
		cause = &exportError{err: err, text: result.Outcome.String()}
		if result.Err != nil {
			cause.text, _ = encode.Clip(encode.ErrorText(result.Err), maxErrorText)
		}
	}
	defer func() {
		c.guard.Leave(r.started)
		c.mu.Lock()
		defer c.mu.Unlock()
		r.meterLocked(&result)
		if w.lingerUntil = (time.Time{}); time.Since(r.taken) > 0 { // the export has had a cost
			w.lingerUntil = r.taken.Add(min(lingerTime, w.plan.FlushInterval))
		}
		w.joinLimit = backoff.JoinLimit(w.joinLimit, r.bytes, result.Outcome == sinks.Timeout, result.Failed())
		if len(r.parts) > 0 {
			r.settleLocked(&result, cause)
		}
		r.finished = true
		r.freeLocked()
		r.recycleLocked()
	}()
	for _, o := range c.observing() {
		if o.Export != nil {
			o.Export(time.Since(r.started), result.Outcome.String())
		}
	}
	if cause != nil && w.plan.OnError != nil {
		defer func() { _ = recover() }() // a broken callback must not lose the batch
		c.guard.Alert()
		w.plan.OnError(w.ctx, err)
	}
}

const maxErrorText = 1024

// An exportError is a sink's error with its text, which is read once, outside
// our lock.
type exportError struct {
	err  error
	text string
}

func (e *exportError) Error() string { return e.text }
func (e *exportError) Unwrap() error { return e.err }

// settleLocked shares the result out among the parts. A receiver does not say
// which records it rejected, so those are put down to the first parts.
func (r *request) settleLocked(result *sinks.Error, cause *exportError) {
	w, c := r.worker, r.worker.plan.cascade
	if !r.overdue && result.Discarded < r.records { // or it says nothing of the receiver
		w.dest.reportLocked(w.plan, result, cause)
	}
	if result.Rejected == 0 || result.Rejected+result.Discarded < r.records {
		w.dest.rejectingSince = time.Time{}
	} else if w.dest.rejectingSince.IsZero() {
		w.dest.rejectingSince = time.Now()
	}
	solo := r.parts[0].solo
	rejectedLeft, discardedLeft, unsent, first := result.Rejected, result.Discarded, result.Unsent, 0
	for _, b := range r.parts {
		b.request = nil
		var mine []int
		for ; len(unsent) > 0 && unsent[0] < first+b.records; unsent = unsent[1:] {
			mine = append(mine, unsent[0]-first)
		}
		first += b.records
		through := b.records - len(mine)
		if result.Failed() && result.Unsent == nil {
			through = 0
		}

		nRejected := min(through, rejectedLeft)
		nDiscarded := min(through-nRejected, discardedLeft)
		rejectedLeft, discardedLeft = rejectedLeft-nRejected, discardedLeft-nDiscarded
		c.accountForLocked(b, nRejected, rejected, ReasonRejected)
		c.accountForLocked(b, nDiscarded, discarded, ReasonFiltered)
		c.accountForLocked(b, through-nRejected-nDiscarded, delivered, "")
		if b.records > 0 && through > 0 {
			kept := wire.Select(nil, b.data, mine)
			c.replaceLocked(b, kept, len(kept), b.records)
			_, b.classes = byClass(kept)
		}
		if b.outcome = result.Outcome; through > 0 && !b.uncounted {
			b.queue.sent += uint64(through - nRejected - nDiscarded)
			c.losses.via = b.queue
		}
		switch {
		case b.records == 0:
			c.settleLocked(b, delivered, "")
		case r.overdue:
			b.outcome = sinks.Timeout
			c.timeOutLocked(b)
		case result.Temporary():
			w.requeueLocked(b, r.taken, result.Outcome)
		case b.durable() && len(r.parts) > 1 && result.Unsent == nil && !result.Final:
			b.solo = true // one batch may be to blame for all
			b.queue.pushLocked(b)
		default:
			c.failLocked(b, ReasonExportFailed, cause)
		}
	}
	r.emptyLocked()

	if result.Temporary() && !r.overdue {
		if r.taken.Before(c.exit.shutDownAt) { // Shutdown cuts short a wait that was asked for before it
			result.RetryAfter = 0
		}
		w.backOffLocked(result, cause, solo)
	} else {
		w.failures, w.notBefore = 0, time.Time{}
		c.reportLossLocked()
	}
}

// giveUpLocked prints the parts of a request that the sink does not end.
func (r *request) giveUpLocked() {
	for _, b := range r.parts {
		b.request, b.outcome = nil, sinks.Timeout
		r.worker.plan.cascade.timeOutLocked(b)
	}
	r.emptyLocked()
	r.worker.wakeLocked()
}

// emptyLocked lets go of the parts, once each has been dealt with.
func (r *request) emptyLocked() {
	w := r.worker
	if len(r.parts) > 0 {
		w.unanswered--
	}
	if clear(r.parts); w.trying == r {
		w.trying = nil
	}
	r.parts = r.parts[:0]
}

// freeLocked lets go of the memory of r. An outcome comes only once the sink is done
// with it; and Shutdown may close the spool as soon as it has come.
func (r *request) freeLocked() {
	w, c := r.worker, r.worker.plan.cascade
	for _, buf := range r.buffers {
		c.memory.release(buf)
	}
	if r.joined != nil {
		c.memory.release(r.joined)
	}
	w.held, r.held = w.held-r.held, 0
	clear(r.chunks)
	clear(r.buffers)
	r.chunks, r.buffers, r.joined, r.records, r.bytes = r.chunks[:0], r.buffers[:0], nil, 0, 0
}

// recycleLocked keeps r for the next export, once this one is over.
func (r *request) recycleLocked() {
	w, c := r.worker, r.worker.plan.cascade
	defer c.changedLocked()
	if !r.returned {
		return
	}
	w.dest.holds++
	if w.plan.retired {
		defer c.wakeAllLocked() // the next plan's workers may be waiting for this one
	}
	if !r.finished {
		return
	}
	r.returned, r.finished = false, false
	if r.ctx.Err() == nil && !r.overdue {
		w.spare = r
	}
	w.wakeLocked()
}
