package sinks

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math"

	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/wire"
)

// Filter returns a stage that passes on the records for which keep is true. The
// rest count as discarded. A record that is tried again is shown to keep again.
func Filter(next Sink, keep func(Record) bool) Sink {
	var err error
	if keep == nil {
		err = errors.New("the function is nil")
	}
	if bad := check("Filter", err, next); bad != nil {
		return bad
	}
	return &filter{stage{[]Sink{next}, chain.Traits{Copies: true}}, keep}
}

type filter struct {
	stage
	keep func(Record) bool
}

func (f *filter) Export(ctx context.Context, b Batch) error {
	kept := make([]int, 0, max(b.Records, 0))
	var left []int
	c := wire.NewCursor(b.Data)
	for i := 0; c.Next(); i++ {
		if f.keep(Record{c.Resource, c.Scope, c.Record}) {
			kept = append(kept, i)
		} else {
			left = append(left, i)
		}
	}
	if discarded := b.Records - len(kept); discarded > 0 {
		chain.LinkOf(ctx).Outgoing("filter", &Error{Outcome: Discarded}, discarded)
	}
	switch len(kept) {
	case b.Records:
		return f.next[0].Export(ctx, b)
	case 0:
		return &Error{Outcome: Discarded}
	}
	t, done := newTally(b), b.Hold()
	t.left, t.result.Discarded, t.result.discardedAt = kept, len(left), left
	rest := t.rest()
	forward(ctx, f.next[0], rest.Data, rest.Records, func(r Error) {
		t.add(r)
		done(t.err())
	})
	return nil
}

// SampleConfig configures [Sample].
type SampleConfig struct {
	// Ratio is the part of the records that is kept, from 0 to 1. It has no
	// default: 0 keeps nothing below KeepFrom.
	Ratio float64
	// KeepFrom is the level from which all are kept; nil is [slog.LevelError].
	KeepFrom slog.Leveler
}

// Sample returns a stage that passes on a part of the records. The rest count as
// discarded. The records of one trace are kept or discarded together, in every
// process that uses the same ratio.
func Sample(next Sink, cfg SampleConfig) Sink {
	var err error
	if !(cfg.Ratio >= 0 && cfg.Ratio <= 1) {
		err = fmt.Errorf("the ratio is %v, but must be from 0 to 1", cfg.Ratio)
	}
	if bad := check("Sample", err, next); bad != nil {
		return bad
	}
	if cfg.KeepFrom == nil {
		cfg.KeepFrom = slog.LevelError
	}
	const bits = 53 // as many as a float64 holds
	threshold := uint64(math.Ldexp(cfg.Ratio, bits))
	return Filter(next, func(r Record) bool {
		// The choice rests on the record alone, so that a retry makes it again.
		identity := wire.Find(r.data, wire.RecordTraceID)
		if len(identity) == 0 {
			identity = r.data
		}
		h := fnv.New64a()
		_, _ = h.Write(identity) // a hash does not fail
		sum := h.Sum64()
		return (sum^sum>>32)*0x9E3779B97F4A7C15>>(64-bits) < threshold || r.Level() >= cfg.KeepFrom.Level()
	})
}
