package sinks

import (
	"context"
	"log/slog"
	"math"

	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
)

// A Pattern finds text to hide. A *regexp.Regexp is one; the interface keeps that
// package out of programs that have no use for it.
type Pattern = interface {
	MatchString(s string) bool
	ReplaceAllLiteralString(src, repl string) string
}

// A Redaction says which values to hide.
type Redaction struct {
	// Keys are the attributes, at any depth and in any case, whose whole value is
	// replaced.
	Keys []string
	// Patterns match what is replaced inside strings and byte slices, in
	// attributes at any depth, in the body and in the event name.
	Patterns []Pattern
	// Replacement stands in for what is hidden; the default is [REDACTED].
	Replacement string
}

// TransformConfig configures [Transform]. Keys match at any depth.
type TransformConfig struct {
	// Delete lists the attributes to remove.
	Delete []string
	// Rename maps old keys to new ones.
	Rename map[string]string
	// Redact hides values, under their old key or their new one.
	Redact Redaction
	// Add holds attributes for every record. They replace any with the same key.
	Add []slog.Attr
}

// Transform returns a stage that changes the attributes of each record. It leaves
// the resource alone.
//
// Only the sinks behind it see the change. A record that is printed or spooled is
// as it was logged, so hide secrets with itrslog.Config.Redact instead.
func Transform(next Sink, cfg TransformConfig) Sink {
	if bad := check("Transform", encode.Redaction(cfg.Redact).Check(), next); bad != nil {
		return bad
	}
	// The handler has applied its limits already.
	t := &transform{stage: stage{[]Sink{next}, chain.Traits{Copies: true}}, opts: encode.Options{RecordBytes: 48 << 20, AttrCount: math.MaxInt, ValueLength: -1, Depth: 1000}}
	var e encode.Encoder
	e.Reset(new(t.opts), wire.RecordAttribute)
	for i := range cfg.Add {
		e.Attr(&cfg.Add[i])
	}
	t.add = e.Prefix()
	t.opts.Rules = encode.NewRules(encode.Redaction(cfg.Redact), cfg.Delete, cfg.Rename)
	return t
}

type transform struct {
	stage
	opts encode.Options
	add  *encode.Prefix
}

func (t *transform) Export(ctx context.Context, b Batch) error {
	var e encode.Encoder
	out := wire.Builder{Buf: make([]byte, 0, len(b.Data)+len(b.Data)/8)}
	for c := wire.NewCursor(b.Data); c.Next(); {
		e.Replay(&t.opts, c.Record)
		e.Resume(t.add)
		record, _ := e.End()
		out.Put(c.Resource, c.Scope, record)
	}
	done := b.Hold()
	forward(ctx, t.next[0], out.Finish(), b.Records, func(r Error) { done(r.orNil()) })
	return nil
}
