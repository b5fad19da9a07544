package feedback

import (
	"math/rand/v2"
	"time"
)

// This file holds exports back, for the breaker's probes and reviews.

func (g *Guard) startProbeLocked() {
	if g.phase != pausing {
		g.phase, g.asked = pausing, time.Time{}
	}
}

// endProbeLocked ends a probe that gave no strike. Such probes only delay
// exports, so each makes the next wait longer.
func (g *Guard) endProbeLocked(now time.Time) {
	g.coolDown = min(max(2*g.coolDown, 2*time.Second), sentence)
	g.phase, g.nextProbe, g.reviewing = watching, now.Add(g.coolDown), false
	g.probes++ // breaks every run of strikes
}

// Pause reports whether the export that is due should wait, for the sake of a
// probe. If so, ask again soon. A probe is called off when the memory in use has
// grown by room: the program is too busy for one. Nobody who is flushing waits for
// a review.
func (g *Guard) Pause(memory, room int, flushing bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	now, took := time.Now(), min(g.lastTook, drainTime)
	if g.phase == answering && now.After(g.answerBy) {
		g.endProbeLocked(now)
	}
	if g.phase == watching && !flushing {
		g.reviewLocked(now)
	}
	if g.reviewing && flushing {
		g.phase, g.reviewing = watching, false
	}
	if g.phase != pausing {
		return false
	}
	if g.asked.IsZero() {
		g.asked, g.memory = now, memory
		g.pause = min(max(2*settleTime+4*took, g.heardBy.Sub(now))+rand.N(settleTime), longestPause)
	}
	if g.exporting() {
		if g.memory = memory; now.Sub(g.asked) > drainTime {
			g.endProbeLocked(now)
		}
		return g.phase == pausing
	}
	if memory-g.memory > room {
		for site, s := range g.suspects {
			if s.last.After(g.lastEnd) && now.Sub(s.last) < time.Millisecond {
				g.acquitLocked(site) // it floods with no export to prompt it
			}
		}
		g.endProbeLocked(now)
		return false
	}
	if g.reviewing {
		return g.reviewGoesOnLocked(now)
	}
	if now.Sub(g.asked) < g.pause || now.Sub(g.lastEnd) < g.pause {
		return true
	}
	g.phase, g.answerBy = answering, now.Add(2*took+answerTime)
	g.probes++
	return false
}

// AwaitsAnswer reports whether a probe's pause is over, and the export that ends it
// must not be kept waiting by a stage, or an echo would come too late to count.
func (g *Guard) AwaitsAnswer() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.phase == answering
}

func (g *Guard) restingLocked(now time.Time) bool {
	return !g.exporting() && now.Sub(g.lastEnd) > settleTime
}

// reviewLocked makes every site earn its innocence again, if that is due. Where
// exports never rest, it starts a pause in which busy sites can do so at once.
func (g *Guard) reviewLocked(now time.Time) {
	if now.Before(g.nextReview) {
		return
	}
	first := g.reviewWait == 0
	g.reviewWait = min(max(2*g.reviewWait, firstReview), lastReview)
	switch g.nextReview = now.Add(g.reviewWait); {
	case first:
	case g.restingLocked(now):
		g.forgetInnocence()
	default:
		g.startProbeLocked()
		g.reviewing = true
	}
}

// reviewGoesOnLocked forgets once exports rest, and leaves the sites a moment to log.
func (g *Guard) reviewGoesOnLocked(now time.Time) bool {
	if g.restingLocked(now) && g.forgot.Before(g.asked) {
		g.forgot = now
		g.forgetInnocence()
	}
	if !g.forgot.Before(g.asked) && now.Sub(g.forgot) > settleTime {
		g.phase, g.reviewing = watching, false
	}
	return g.reviewing
}

func (g *Guard) forgetInnocence() {
	for i := range g.sites {
		if v := g.sites[i].Load(); v&3 == innocent {
			g.sites[i].CompareAndSwap(v, 0)
		}
	}
}
