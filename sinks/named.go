package sinks

import (
	"context"

	"github.com/itrslog/itrslog/internal/chain"
)

// Named returns a stage that only gives a name to a pipeline, or to a branch of a
// [FanOut]. Package metrics shows it.
func Named(next Sink, name string) Sink {
	if bad := check("Named", nil, next); bad != nil {
		return bad
	}
	return &named{stage{next: []Sink{next}, traits: chain.Traits{Name: name}}}
}

type named struct{ stage }

func (n *named) Export(ctx context.Context, b Batch) error { return n.next[0].Export(ctx, b) }
