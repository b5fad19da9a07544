package itrslog

import (
	"sync/atomic"

	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
)

// withAttrs is what a logger's With and WithGroup calls added, encoded once.
type withAttrs struct {
	prefix *encode.Prefix
	opts   *encode.Options // that it was encoded under

	// revised is the same under the options of a later configuration, whose
	// redaction must reach loggers that were made before it.
	revised atomic.Pointer[withAttrs]
}

// under returns the attributes as opts would have them. w may be nil.
func (w *withAttrs) under(opts *encode.Options) *encode.Prefix {
	switch {
	case w == nil:
		return nil
	case w.opts == opts:
		return w.prefix
	}
	return w.revise(opts)
}

func (w *withAttrs) revise(opts *encode.Options) *encode.Prefix {
	r := w.revised.Load()
	if r == nil || r.opts != opts {
		var e encode.Encoder
		e.Reset(opts, wire.RecordAttribute)
		e.ReplayPrefix(w.prefix)
		r = &withAttrs{prefix: e.Prefix(), opts: opts}
		w.revised.Store(r)
	}
	return r.prefix
}

// derive returns a Handler whose records start with what add writes.
func (h *Handler) derive(add func(*encode.Encoder)) *Handler {
	opts := &h.cascade.plan.Load().encoding
	e := newEntry()
	e.Reset(opts, wire.RecordAttribute)
	e.Resume(h.with.under(opts))
	add(&e.Encoder)
	child := *h
	child.with = &withAttrs{prefix: e.Prefix(), opts: opts}
	e.recycle()
	return &child
}
