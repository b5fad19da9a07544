package sinks

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/itrslog/itrslog/internal/backoff"
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/wire"
)

// BatcherConfig configures [Batcher]. A request is sent when it reaches either
// size, which it does not exceed, or when its time is up.
type BatcherConfig struct {
	// MaxRecords is the size of a request in records; the default is 8192.
	MaxRecords int
	// MaxBytes is its size in bytes; the default is 4 MiB. A record that is
	// larger goes alone.
	MaxBytes int
	// Timeout is how long a record may wait for others; the default is 200 ms.
	Timeout time.Duration
}

// Batcher returns a stage that joins and splits batches to a size. The handler
// joins whatever has queued up by itself; this stage also waits for more.
func Batcher(next Sink, cfg BatcherConfig) Sink {
	var err error
	if cfg.MaxRecords < 0 || cfg.MaxBytes < 0 || cfg.Timeout < 0 {
		err = errors.New("sizes and the timeout must not be negative")
	}
	if bad := check("Batcher", err, next); bad != nil {
		return bad
	}
	return &batcher{stage: stage{[]Sink{next}, chain.Traits{Defers: true, Copies: true}}, cfg: BatcherConfig{
		MaxRecords: cmp.Or(cfg.MaxRecords, 8192),
		MaxBytes:   cmp.Or(cfg.MaxBytes, 4<<20),
		Timeout:    cmp.Or(cfg.Timeout, 200*time.Millisecond),
	}}
}

type batcher struct {
	stage
	cfg BatcherConfig
	// owner, if not nil, makes it join what has queued up, within the limits of those
	// who sent it, and neither wait nor split.
	owner *retry

	mu        sync.Mutex // guards the rest, and the inputs
	waiting   []*input   // those with records that are in no request yet
	seq       uint64
	dueUpTo   uint64 // inputs up to this one are not to wait
	sending   uint64 // the first input of the request in next.Export, or 0
	joinLimit int    // see backoff.JoinLimit
	running   bool
	timer     *time.Timer
	signal
}

// An input is a batch that the batcher holds.
type input struct {
	Batch
	ctx     context.Context
	done    func(error)
	unwatch func() bool
	seq     uint64
	arrived time.Time

	cursor  wire.Cursor // at the first record that is not taken, once it is split
	taken   int         // records that are in requests, or were
	bytes   int         // about how many are not
	settled int
	result  Error
}

// A share is the records of one input in one request.
type share struct {
	*input
	first, records int
}

func (s *batcher) Export(ctx context.Context, b Batch) error {
	if b.Records <= 0 {
		return nil
	}
	in := &input{Batch: b, ctx: ctx, done: b.Hold(), arrived: time.Now(), bytes: len(b.Data), result: Error{Outcome: Accepted}}
	crowded := chain.LinkOf(ctx).Pressure() >= chain.Crowded
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seq++
	if in.seq, s.waiting = s.seq, append(s.waiting, in); crowded {
		s.dueUpTo = s.seq
	}
	in.unwatch = context.AfterFunc(ctx, func() {
		s.fail(Error{Outcome: Dropped, Err: context.Cause(ctx)}, func(other *input) bool { return other == in })
	})
	s.wakeLocked()
	return nil
}

// dueLocked reports whether a request is to be sent now, and sets the timer if not.
func (s *batcher) dueLocked() bool {
	if len(s.waiting) == 0 {
		return false
	}
	records, bytes := 0, 0
	for _, in := range s.waiting {
		records, bytes = records+in.Records-in.taken, bytes+in.bytes
	}
	wait := s.cfg.Timeout - time.Since(s.waiting[0].arrived)
	switch {
	case wait <= 0 || s.waiting[0].seq <= s.dueUpTo || records >= s.cfg.MaxRecords || bytes >= s.cfg.MaxBytes:
		return true
	case s.timer == nil:
		s.timer = time.AfterFunc(wait, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.wakeLocked()
		})
	default:
		s.timer.Reset(wait)
	}
	return false
}

func (s *batcher) wakeLocked() {
	if !s.running && s.dueLocked() {
		s.running = true
		go s.send()
	}
}

// send sends one request, and leaves the next to a new goroutine.
func (s *batcher) send() {
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.running, s.sending = false, 0
		s.wakeLocked()
		s.notify()
	}()
	if s.owner != nil {
		// A batch that was on its way here when another failed would overtake that one.
		if failure, waiting := s.owner.backingOff(); waiting {
			s.fail(failure, func(*input) bool { return true })
			return
		}
	}
	s.mu.Lock()
	b, shares, copied := s.takeLocked()
	s.mu.Unlock()
	if len(shares) == 0 {
		return
	}

	// The request is cancelled when all who wait for it have given up.
	ctx, cancel := context.WithCancel(context.WithoutCancel(shares[0].ctx))
	var gone atomic.Int32
	unwatch := make([]func() bool, len(shares))
	for i, sh := range shares {
		unwatch[i] = context.AfterFunc(sh.ctx, func() {
			if int(gone.Add(1)) == len(shares) {
				cancel()
			}
		})
	}
	link := chain.LinkOf(ctx)
	link.Charge(copied)
	if s.owner == nil {
		ctx = chain.WithLimits(ctx, s.cfg.MaxRecords, s.cfg.MaxBytes)
	}
	attempt(ctx, s.next[0], b, func(result Error) {
		for _, stop := range unwatch {
			stop()
		}
		cancel()
		link.Charge(-copied)
		s.mu.Lock()
		s.joinLimit = backoff.JoinLimit(s.joinLimit, len(b.Data), result.Outcome == Timeout, result.Failed())
		s.mu.Unlock()
		var behind []share
		if result.Temporary() { // what waits would overtake the records that are tried again
			behind = s.remove(func(*input) bool { return true })
		}
		s.settle(shares, result)
		s.settle(behind, result.forOthers())
	})
}

// takeLocked makes a request of the oldest records, and says how much memory that took.
func (s *batcher) takeLocked() (b Batch, shares []share, copied int) {
	var request wire.Builder
	for len(s.waiting) > 0 {
		in := s.waiting[0]
		first, maxRecords, maxBytes := in.taken, s.cfg.MaxRecords, s.cfg.MaxBytes
		if s.owner != nil {
			maxRecords, maxBytes = chain.LinkOf(in.ctx).Limits()
		}
		maxBytes = min(maxBytes, cmp.Or(s.joinLimit, maxBytes))
		if first == 0 && b.Records+in.Records <= maxRecords && len(request.Buf)+len(in.Data) <= maxBytes || s.owner != nil && len(shares) == 0 {
			if len(shares) == 0 && len(s.waiting) == 1 { // alone, it needs no copy
				in.taken, s.sending, s.waiting[0], s.waiting = in.Records, in.seq, nil, s.waiting[1:]
				return Batch{Data: in.Data, Records: in.Records}, []share{{in, 0, in.Records}}, 0
			}
			request.Buf, in.taken = append(request.Finish(), in.Data...), in.Records
		} else if s.owner == nil {
			in.copyTo(&request, maxRecords-b.Records, maxBytes)
		}
		if in.taken > first {
			shares = append(shares, share{in, first, in.taken - first})
			b.Records += in.taken - first
			s.sending = shares[0].seq
		}
		if in.taken < in.Records {
			break
		}
		s.waiting[0], s.waiting = nil, s.waiting[1:]
	}
	b.Data = request.Finish()
	return b, shares, cap(b.Data)
}

// copyTo moves records into request, for as long as they fit.
func (in *input) copyTo(request *wire.Builder, records, maxBytes int) {
	c := &in.cursor
	if in.taken == 0 {
		*c = wire.NewCursor(in.Data)
		c.Next()
	}
	for ; records > 0 && in.taken < in.Records; records-- {
		if len(request.Buf) > 0 && len(request.Buf)+wire.PutSize(c.Resource, c.Scope, c.Record) > maxBytes {
			return
		}
		request.Put(c.Resource, c.Scope, c.Record)
		in.taken, in.bytes = in.taken+1, in.bytes-len(c.Record)
		c.Next()
	}
}

// fail ends the records of the chosen inputs that are in no request.
func (s *batcher) fail(result Error, chosen func(*input) bool) { s.settle(s.remove(chosen), result) }

func (s *batcher) remove(chosen func(*input) bool) (shares []share) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = slices.DeleteFunc(s.waiting, func(in *input) bool {
		if !chosen(in) {
			return false
		}
		shares, in.taken = append(shares, share{in, in.taken, in.Records - in.taken}), in.Records
		return true
	})
	return shares
}

// settle shares out the result of a request, and reports the inputs that it completes.
func (s *batcher) settle(shares []share, result Error) {
	var complete []*input
	s.mu.Lock()
	start := 0
	result.Discarded -= len(result.discardedAt) // leaves those whose positions are unknown
	for _, sh := range shares {
		r, failed := &sh.result, 0
		for i := range sh.records {
			if !result.Failed() {
				break
			}
			if _, unsent := slices.BinarySearch(result.Unsent, start+i); unsent || result.Unsent == nil {
				r.Unsent, failed = append(r.Unsent, sh.first+i), failed+1
			}
		}
		placed := len(r.discardedAt)
		for _, i := range result.discardedAt {
			if i >= start && i < start+sh.records {
				r.discardedAt = append(r.discardedAt, sh.first+i-start)
			}
		}
		placed = len(r.discardedAt) - placed
		start += sh.records
		rejected := min(result.Rejected, sh.records-failed-placed)
		discarded := min(result.Discarded, sh.records-failed-placed-rejected)
		result.Rejected, r.Rejected = result.Rejected-rejected, r.Rejected+rejected
		result.Discarded, r.Discarded = result.Discarded-discarded, r.Discarded+discarded+placed
		if failed > 0 && !r.Temporary() {
			r.Outcome, r.RetryAfter, r.Final, r.Err = result.Outcome, result.RetryAfter, result.Final, result.Err
		} else if r.Err == nil && !result.Failed() {
			r.Err = result.Err
		}
		if sh.settled += sh.records; sh.settled == sh.Records {
			complete = append(complete, sh.input)
		}
	}
	s.notify()
	s.mu.Unlock()
	for _, in := range complete {
		in.unwatch()
		slices.Sort(in.result.Unsent)
		in.done(in.result.orNil())
	}
}

// Flush sends what waits, without waiting for more.
func (s *batcher) Flush(ctx context.Context) error {
	s.mu.Lock()
	upTo := s.seq
	s.dueUpTo = upTo
	s.wakeLocked()
	for ctx.Err() == nil && (len(s.waiting) > 0 && s.waiting[0].seq <= upTo || s.sending != 0 && s.sending <= upTo) {
		s.wait(ctx, &s.mu)
	}
	s.mu.Unlock()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return s.stage.Flush(ctx)
}

func (s *batcher) Shutdown(ctx context.Context) error {
	err := s.Flush(chain.WithFinal(ctx))
	s.fail(Error{Outcome: Dropped, Err: errShutDown}, func(*input) bool { return true })
	return errors.Join(err, s.stage.Shutdown(ctx))
}
