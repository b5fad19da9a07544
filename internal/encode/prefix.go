package encode

import (
	"math"
	"slices"
)

// A Prefix is the encoded result of a logger's With and WithGroup calls:
// attributes, and groups that are still open. It is immutable.
type Prefix struct {
	buf     []byte
	levels  []level // the top level, then the open groups
	keys    []uint32
	groups  []string
	muted   int
	dropped int
	cut     bool
}

// Prefix returns what was written since Reset.
func (e *Encoder) Prefix() *Prefix {
	if e.level.suspect {
		e.removeDuplicates(math.MaxInt)
	}
	return &Prefix{
		buf:     slices.Clone(e.buf),
		levels:  append(slices.Clone(e.outer), e.level),
		keys:    slices.Clone(e.keys),
		groups:  slices.Clone(e.groups),
		muted:   e.muted,
		dropped: e.dropped,
		cut:     e.cut,
	}
}

// Len returns the encoded size of p, which may be nil.
func (p *Prefix) Len() int {
	if p == nil {
		return 0
	}
	return len(p.buf)
}

// Resume writes p at the top level, and leaves its groups open. A nil p is
// empty.
func (e *Encoder) Resume(p *Prefix) {
	if p != nil {
		e.resume(p)
	}
}

func (e *Encoder) resume(p *Prefix) {
	base, baseKey, top := len(e.buf), len(e.keys), &p.levels[0]
	e.buf = append(e.buf, p.buf...)
	if e.level.mask&top.mask != 0 {
		topKeys := p.keys
		if len(p.levels) > 1 {
			topKeys = topKeys[:p.levels[1].firstKey]
		}
		for _, hash := range topKeys {
			e.compareKey(hash)
		}
	}
	e.keys = append(e.keys, p.keys...)
	e.level.mask |= top.mask
	e.level.suspect = e.level.suspect || top.suspect
	for i := 1; i < len(p.levels); i++ {
		e.outer = append(e.outer, e.level)
		e.level = p.levels[i]
		e.level.start += base
		e.level.items += base
		e.level.firstKey += baseKey
	}
	if len(p.groups) > 0 {
		e.groups = append(e.groups, p.groups...)
	}
	e.muted, e.dropped, e.cut = p.muted, e.dropped+p.dropped, e.cut || p.cut
}
