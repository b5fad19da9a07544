package testkit

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/itrslog/itrslog/itrslogtest"
	"github.com/itrslog/itrslog/sinks"
)

// A Gate is a sink that takes nothing until it is opened.
type Gate struct {
	itrslogtest.Recorder
	open chan struct{}
}

// NewGate returns a closed Gate.
func NewGate() *Gate { return &Gate{open: make(chan struct{})} }

// Open lets every export through.
func (g *Gate) Open() { close(g.open) }

// Export waits for Open, or for ctx to end.
func (g *Gate) Export(ctx context.Context, b sinks.Batch) error {
	select {
	case <-g.open:
		return g.Recorder.Export(ctx, b)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A Script is a sink that returns Errs one by one, and then takes what it is
// given. It notes each call.
type Script struct {
	itrslogtest.Recorder
	Errs []error

	mu    sync.Mutex
	times []time.Time
	seen  [][]string
}

// Failing returns a Script that fails n times for a passing reason.
func Failing(n int) *Script { return &Script{Errs: slices.Repeat([]error{ErrBusy}, n)} }

// ErrBusy is a failure that may pass.
var ErrBusy = &sinks.Error{Outcome: sinks.Retryable, Err: errors.New("busy")}

// Export follows the script.
func (s *Script) Export(ctx context.Context, b sinks.Batch) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	records, _ := itrslogtest.Decode(b.Data)
	s.times, s.seen = append(s.times, time.Now()), append(s.seen, Messages(records))
	if len(s.Errs) > 0 {
		err, s.Errs = s.Errs[0], s.Errs[1:]
		return err
	}
	return s.Recorder.Export(ctx, b)
}

// Attempts returns the time of each call.
func (s *Script) Attempts() []time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.times
}

// Seen returns the messages of each call.
func (s *Script) Seen() [][]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seen
}

// A Lifecycle is a Recorder that counts its shutdowns.
type Lifecycle struct {
	itrslogtest.Recorder
	Shutdowns atomic.Int32
}

// Shutdown counts.
func (l *Lifecycle) Shutdown(context.Context) error {
	l.Shutdowns.Add(1)
	return nil
}
