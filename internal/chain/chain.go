// Package chain holds what passes, in contexts, between a handler and the stages
// of its pipelines.
package chain

import (
	"context"
	"math"
	"reflect"
	"sync"
	"time"

	"github.com/itrslog/itrslog/internal/backoff"
)

// A Link leads from a batch back to the worker that sent it. Links of the same
// worker are equal.
type Link interface {
	// ExportTimeout returns how long one call to Export may take.
	ExportTimeout() time.Duration
	// Limits returns how large a request may be.
	Limits() (records, bytes int)
	// Retry returns the policy of whoever owns the retries.
	Retry() backoff.Policy
	// Spooled reports whether a spool has the records. A stage's failure is then not
	// final, since the handler keeps them for as long as an outage lasts.
	Spooled() bool
	// TakesBack reports whether a stage should leave to the handler a batch that has
	// been failing for so long, so that the handler can try others ahead of it.
	TakesBack(failingFor time.Duration) bool
	// Pressure says how near the stages are to holding all that they may.
	Pressure() Pressure
	// Charge counts memory that a stage made towards the cap, or gives it back.
	Charge(bytes int)
	// Failing tells of a failure that a stage is going to retry itself.
	Failing(err error)
	// Bypassed tells of a failure that a stage has made up for with another sink.
	Bypassed(err error)
	// Outgoing counts records that leave the pipeline at a fan-out, or before one.
	Outgoing(component string, err error, records int)
	// Closing reports whether the sinks are about to be shut down.
	Closing() bool
}

// Pressure is how much a worker's stages hold.
type Pressure uint8

// The degrees of pressure.
const (
	Easy    Pressure = iota
	Crowded          // a stage should pass on what it can
	Blocked          // the worker sends no more until something is let go
)

type (
	linkKey     struct{}
	finalKey    struct{}
	shutdownKey struct{}
)

// WithLink returns a context that carries l.
func WithLink(ctx context.Context, l Link) context.Context {
	return context.WithValue(ctx, linkKey{}, l)
}

// LinkOf returns the link in ctx; or one that leads nowhere, for a stage that is
// used without a handler.
func LinkOf(ctx context.Context) Link {
	if l, ok := ctx.Value(linkKey{}).(Link); ok {
		return l
	}
	return unlinked{}
}

type unlinked struct{}

func (unlinked) ExportTimeout() time.Duration { return 30 * time.Second }
func (unlinked) Limits() (records, bytes int) { return math.MaxInt, 4 << 20 }
func (unlinked) Retry() backoff.Policy        { return backoff.Policy{} }
func (unlinked) Spooled() bool                { return false }
func (unlinked) TakesBack(time.Duration) bool { return false }
func (unlinked) Bypassed(error)               {}
func (unlinked) Pressure() Pressure           { return Easy }
func (unlinked) Charge(int)                   {}
func (unlinked) Failing(error)                {}
func (unlinked) Outgoing(string, error, int)  {}
func (unlinked) Closing() bool                { return true }

// WithFinal marks the context of a Flush that a Shutdown follows.
func WithFinal(ctx context.Context) context.Context { return context.WithValue(ctx, finalKey{}, true) }

// IsFinal reports whether ctx has that mark.
func IsFinal(ctx context.Context) bool { return ctx.Value(finalKey{}) != nil }

// WithShutdown returns a context for shutting down a set of sinks, in which each
// can be claimed once. A context that is for that already is returned as it is.
func WithShutdown(ctx context.Context) context.Context {
	if ctx.Value(shutdownKey{}) != nil {
		return ctx
	}
	return context.WithValue(ctx, shutdownKey{}, new(sync.Map))
}

// Claim reports whether the caller is the first, under ctx, to ask for sink. It is
// always so for a sink that cannot be compared.
func Claim(ctx context.Context, sink any) bool {
	claimed, ok := ctx.Value(shutdownKey{}).(*sync.Map)
	if !ok || !reflect.ValueOf(sink).Comparable() {
		return true
	}
	_, taken := claimed.LoadOrStore(sink, true)
	return !taken
}

// A Fault is a bad setting of a stage.
type Fault struct{ Err error }

// Traits are what the handler needs to know of a stage to count its items.
type Traits struct {
	Name    string
	Defers  bool // it answers before the outcome is known
	Copies  bool // it may pass on a copy of a batch, while the original is held too
	FansOut bool
}

// A Stage is one of ours.
type Stage interface{ Traits() Traits }

// InBranch returns a context for a branch of a fan-out, whose records are counted
// where the branch ends.
func InBranch(ctx context.Context) context.Context { return WithLink(ctx, branchLink{LinkOf(ctx)}) }

type branchLink struct{ Link }

func (branchLink) Outgoing(string, error, int) {}

// TakesBack is false, since the other branches may have the batch already.
func (branchLink) TakesBack(time.Duration) bool { return false }

// WithLimits returns a context under which no stage makes a larger request than this.
func WithLimits(ctx context.Context, records, bytes int) context.Context {
	return WithLink(ctx, limitedLink{LinkOf(ctx), records, bytes})
}

type limitedLink struct {
	Link
	records, bytes int
}

func (l limitedLink) Limits() (records, bytes int) { return l.records, l.bytes }

// WithRetry returns a context for the sinks behind a stage that retries under policy.
func WithRetry(ctx context.Context, policy backoff.Policy) context.Context {
	return WithLink(ctx, retryLink{LinkOf(ctx), policy})
}

type retryLink struct {
	Link
	policy backoff.Policy
}

func (l retryLink) Retry() backoff.Policy { return l.policy }
