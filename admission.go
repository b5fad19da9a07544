package itrslog

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/levels"
)

// This file has the reasons to refuse a record before it is encoded.

// refuses reports whether a record is not wanted, and counts it if so.
func (p *plan) refuses(state core.State, head *header) bool {
	f, why := discarded, ReasonFeedback
	switch refuseBelow := p.Priority.RefuseBelow; {
	case state.Mark != core.Unmarked:
		if p.forwardsSinkLogs(state.Mark) || head.level >= p.SinkLogs.Level.Level() {
			return false
		}
	case refuseBelow != nil && head.level < refuseBelow.Level() && p.pathFor(state).throttled(head.observed):
		f, why = dropped, ReasonRateLimited
	case p.sampler != nil && !p.sampler.keeps(&p.Sampling, head):
		why = ReasonSampled
	default:
		return false
	}
	p.cascade.count(p.pathFor(state).account, classOf(int(severityOf(head.level))), f, why)
	return true
}

// throttled reports whether the first sink on the path has been asked to wait.
func (path *path) throttled(now int64) bool {
	for _, q := range [...]*queue{path.itr, path.global} {
		if q == nil {
			continue
		}
		if d := q.worker.knownDest.Load(); d != nil {
			return now < d.throttledUntil.Load()
		}
	}
	return false
}

// A sampler counts messages in the current second. Messages whose hashes collide
// share a count.
type sampler struct {
	seed   maphash.Seed
	counts [8192]atomic.Uint64 // the second in the high half, the count in the low
}

func (s *sampler) keeps(cfg *Sampling, head *header) bool {
	if head.level >= levels.Fatal {
		return true
	}
	count := &s.counts[(maphash.String(s.seed, head.message)+uint64(head.level))%uint64(len(s.counts))]
	second := uint32(head.observed / int64(time.Second))
	v := count.Add(1)
	if uint32(v>>32) != second {
		count.Store(uint64(second)<<32 | 1)
		return true
	}
	past := int64(uint32(v)) - int64(cfg.First)
	return past <= 0 || cfg.Thereafter > 0 && past%int64(cfg.Thereafter) == 0
}
