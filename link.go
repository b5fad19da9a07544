package itrslog

import (
	"log/slog"
	"slices"
	"time"

	"github.com/itrslog/itrslog/internal/backoff"
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/sinks"
)

// A link is how the stages of a pipeline reach the worker that feeds them.
type link struct{ w *worker }

func (l link) ExportTimeout() time.Duration { return l.w.plan.ExportTimeout }

func (l link) Retry() backoff.Policy { return l.w.plan.retry }

func (l link) Spooled() bool { return l.w.plan.spool != nil && !l.w.plan.spool.Vanished() }

func (l link) TakesBack(failingFor time.Duration) bool {
	if !l.Spooled() {
		return false
	}
	c := l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	return l.w.trying != nil || failingFor >= suspectAfter
}

func (l link) Pressure() chain.Pressure {
	c := l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	switch limit := l.w.holdLimitLocked(); {
	case l.w.held > limit || l.w.heldBack:
		return chain.Blocked
	case l.w.held > limit/2 || l.w.trying != nil:
		return chain.Crowded
	case slices.ContainsFunc(c.recoveries, (*recovery).waitsLocked) || c.guard.AwaitsAnswer(): // both wait for this export to end
		return chain.Crowded
	}
	return chain.Easy
}

func (l link) Charge(bytes int) {
	c := l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memory.charge(nil, bytes)
	if l.w.held += bytes; bytes < 0 {
		l.w.wakeLocked()
	} else if len(c.backlog) > 0 {
		c.spillIfTightLocked(c.backlog[0])
	}
}

func (l link) Failing(err error) {
	cause := &exportError{err: err}
	cause.text, _ = encode.Clip(encode.ErrorText(err), maxErrorText)
	c := l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	l.w.dest.reportLocked(l.w.plan, &sinks.Error{Outcome: sinks.Retryable}, cause)
}

func (l link) Closing() bool {
	c := l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.exit.shutDown != nil
}

func (l link) Limits() (records, bytes int) {
	return l.w.plan.Limits.RequestRecords, l.w.plan.Limits.RequestBytes
}

func (l link) Bypassed(err error) {
	text, _ := encode.Clip(encode.ErrorText(err), maxErrorText)
	l.w.plan.cascade.notify(l.w.plan, topicSink, "a sink of a failover has failed; the next one is tried", slog.String("error", text))
}
