package sinks

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
)

// A stage is the part that all stages have: the sinks behind them.
type stage struct {
	next   []Sink
	traits chain.Traits
}

func (s *stage) Traits() chain.Traits { return s.traits }

func (s *stage) Unwrap() []Sink { return slices.Clone(s.next) }

func (s *stage) Flush(ctx context.Context) error {
	return each(s.next, func(next Sink) error { return next.Flush(ctx) })
}

// Shutdown shuts down each sink behind the stage, unless another way to that
// sink has been taken already.
func (s *stage) Shutdown(ctx context.Context) error {
	ctx = chain.WithShutdown(ctx)
	return each(s.next, func(next Sink) error {
		if !chain.Claim(ctx, next) {
			return nil
		}
		return next.Shutdown(ctx)
	})
}

// each calls f for all sinks at once, so that a slow one does not use up the
// time of the others.
func each(sinks []Sink, f func(Sink) error) error {
	errs := make([]error, len(sinks))
	call := func(i int) {
		defer func() {
			if p := recover(); p != nil {
				errs[i] = panicError(encode.PanicText(p))
			}
		}()
		errs[i] = f(sinks[i])
	}
	var wg sync.WaitGroup
	for i := 1; i < len(sinks); i++ {
		wg.Go(func() { call(i) })
	}
	call(0)
	wg.Wait()
	return errors.Join(errs...)
}

// broken stands in for a stage with a bad setting.
type broken struct{ fault chain.Fault }

func (b *broken) Fault() *chain.Fault                 { return &b.fault }
func (b *broken) Export(context.Context, Batch) error { return b.fault.Err }
func (*broken) Flush(context.Context) error           { return nil }
func (*broken) Shutdown(context.Context) error        { return nil }

// check returns a broken stage if err is not nil or a sink is missing, and nil
// otherwise.
func check(name string, err error, next ...Sink) Sink {
	if len(next) == 0 || slices.Contains(next, nil) {
		err = errors.New("it needs a sink to send to, and none may be nil")
	}
	if err == nil {
		return nil
	}
	return &broken{chain.Fault{Err: fmt.Errorf("sinks.%s: %w", name, err)}}
}

// forward sends a request that a stage has made. Its memory counts towards the
// cap until the outcome is in.
func forward(ctx context.Context, next Sink, request []byte, records int, done func(Error)) {
	link := chain.LinkOf(ctx)
	link.Charge(cap(request))
	Send(ctx, next, Batch{Data: request, Records: records}, func(err error) {
		link.Charge(-cap(request))
		done(Result(err, records))
	})
}

// attempt is Send with the handler's timeout on Export, which by itself does not
// reach past a stage that holds the batch.
func attempt(ctx context.Context, next Sink, b Batch, done func(Error)) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(chain.LinkOf(ctx).ExportTimeout(), func() { cancel(errTimeout) })
	defer timer.Stop()
	Send(ctx, next, b, func(err error) {
		r := Result(err, b.Records)
		if (r.Outcome == Unknown || r.Outcome == Retryable) && errors.Is(context.Cause(ctx), errTimeout) {
			r.Outcome, r.Err = Timeout, errTimeout
		}
		cancel(nil)
		done(r)
	})
}

var errTimeout = errors.New("the sink did not answer within the export timeout")

// A tally adds up what became of the records of one batch, over the several
// exports that a stage makes of it.
type tally struct {
	batch  Batch
	result Error
	left   []int // positions of the records not yet done with; nil is all
}

func newTally(b Batch) tally { return tally{batch: b, result: Error{Outcome: Accepted}} }

// rest returns the records that are left.
func (t *tally) rest() Batch {
	if t.left == nil {
		return Batch{Data: t.batch.Data, Records: t.batch.Records}
	}
	return Batch{Data: wire.Select(nil, t.batch.Data, t.left), Records: len(t.left)}
}

// add takes the result of exporting rest.
func (t *tally) add(r Error) {
	t.result.Rejected += r.Rejected
	t.result.Discarded += r.Discarded
	t.result.discardedAt = append(t.result.discardedAt, compose(t.left, r.discardedAt)...)
	t.result.Outcome, t.result.RetryAfter, t.result.Final, t.result.Err = r.Outcome, r.RetryAfter, r.Final, r.Err
	if r.Unsent != nil {
		t.left = compose(t.left, r.Unsent)
	}
}

// err returns the outcome so far, as Export would.
func (t *tally) err() error {
	r := t.result
	if r.Failed() {
		r.Unsent = t.left
	}
	return r.orNil()
}

// orNil returns nil for a full success.
func (e *Error) orNil() error {
	if e.Outcome == Accepted && e.Rejected+e.Discarded == 0 && e.Err == nil {
		return nil
	}
	return new(*e)
}

// forOthers returns a passing failure without its counts and positions, so that it
// can stand for other records.
func (e *Error) forOthers() Error {
	return Error{Outcome: e.Outcome, RetryAfter: e.RetryAfter, Err: e.Err}
}

// compose turns positions within a selection into positions within the whole.
func compose(selection, positions []int) []int {
	if selection == nil {
		return positions
	}
	out := make([]int, len(positions))
	for i, p := range positions {
		out[i] = selection[p]
	}
	return out
}

// A signal wakes those who wait for a stage to change. It is guarded by the
// stage's lock.
type signal struct{ changed chan struct{} }

func (s *signal) notify() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// wait releases mu until the next notify, or the end of ctx.
func (s *signal) wait(ctx context.Context, mu *sync.Mutex) {
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	changed := s.changed
	mu.Unlock()
	defer mu.Lock()
	select {
	case <-changed:
	case <-ctx.Done():
	}
}
