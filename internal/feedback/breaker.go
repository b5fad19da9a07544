package feedback

import (
	"slices"
	"time"
)

// The breaker finds an echo by experiment. A call site that logs even once
// while exports rest is innocent, which clears nearly every site at its first
// record. One that keeps logging only around exports is a suspect, and gets a
// probe: exports pause for a random time. If the site is silent through the
// pause and logs as soon as it ends, that is a strike; and enough strikes in a
// row convict it. Each pause makes the site's silence longer than its last, so a
// site that keeps its own time is heard in one.
//
// A library may log through one call site both at its start and in an export, so
// innocence is reviewed now and then.

const (
	settleTime  = 200 * time.Millisecond // after an export, until records count as unprompted
	answerTime  = 50 * time.Millisecond  // after a probe's export, within which an echo answers
	drainTime   = 500 * time.Millisecond // how long a probe waits for exports to end
	suspectTime = time.Second            // how long a site is a suspect before a probe
	sentence    = 10 * time.Minute       // how long a conviction stands

	longestPause = 5 * time.Second
	firstReview  = 15 * time.Second // each wait for a review is twice the last
	lastReview   = 2 * time.Minute

	suspectRounds = 3
	strikeLimit   = 4
	maxSuspects   = 64
	maxRoots      = 64
)

type breaker struct {
	round    uint64 // counts exports
	lastEnd  time.Time
	lastTook time.Duration

	suspects map[Site]*suspect
	roots    []uintptr // where the program's own goroutines start

	phase     phase
	asked     time.Time     // when the probe first held an export back
	pause     time.Duration // how long exports rest
	answerBy  time.Time
	probes    uint64 // counts probes
	nextProbe time.Time
	coolDown  time.Duration
	heardBy   time.Time // when the site of the last strike would log again by itself
	memory    int       // in use when exports came to rest

	nextReview time.Time
	reviewWait time.Duration
	reviewing  bool      // the pause is for a review
	forgot     time.Time // when it last took back innocence
}

type phase uint8

const (
	watching  phase = iota
	pausing         // exports are held back
	answering       // the pause is over
)

type suspect struct {
	since     time.Time // first seen, or convicted
	round     uint64    // the last in which it logged
	heard     time.Time // when it first logged in that round
	last      time.Time // when it last logged
	rounds    int
	strikes   int
	lastProbe uint64 // the probe of its last strike
}

// Trust notes that the calling goroutine, and any that starts in the same
// function, belongs to the program and not to a sink. A loop that logs and then
// waits for the export would otherwise look like an echo.
func (g *Guard) Trust() {
	root := goroutineRoot()
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.roots) < maxRoots && !slices.Contains(g.roots, root) {
		g.roots = append(g.roots, root)
	}
}

// HasSuspects reports whether the breaker is watching any site.
func (g *Guard) HasSuspects() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.suspects) > 0
}

// observeLocked takes note of a record from a site that is not known to be
// innocent, and says whether its stack is worth a look.
func (g *Guard) observeLocked(site Site, state uint32, now time.Time) (_ Verdict, look bool) {
	s := g.suspects[site]
	if g.restingLocked(now) {
		g.acquitLocked(site)
		return Clean, false
	}
	if state == echo {
		if s != nil && now.Sub(s.since) < sentence {
			return Echo, false
		}
		g.setState(site, unknown)
		s = nil
	}
	if s == nil {
		s = g.addSuspectLocked(site, now)
	}
	if s.last = now; s.round == g.round {
		return Clean, false
	}
	silence := now.Sub(s.heard)
	s.round, s.heard = g.round, now
	s.rounds++

	switch {
	case s.rounds >= suspectRounds && slices.Contains(g.roots, goroutineRoot()):
		g.acquitLocked(site)
	case g.phase != watching && now.Before(g.answerBy) && s.lastProbe != g.probes:
		if s.lastProbe != g.probes-1 {
			s.strikes = 0
		}
		s.strikes, s.lastProbe = s.strikes+1, g.probes
		if s.strikes >= strikeLimit {
			s.since = now
			g.setState(site, echo)
			return Echo, false
		}
		if next := now.Add(silence + settleTime); s.rounds > 1 && next.After(g.heardBy) {
			g.heardBy = next
		}
		g.startProbeLocked()
	case g.phase == watching && s.rounds >= suspectRounds && now.Sub(s.since) >= suspectTime && now.After(g.nextProbe):
		g.startProbeLocked()
	}
	g.looks++
	return Clean, g.looks <= looksPerExport
}

func (g *Guard) addSuspectLocked(site Site, now time.Time) *suspect {
	if g.suspects == nil {
		g.suspects = make(map[Site]*suspect)
	}
	s := new(suspect)
	if len(g.suspects) >= maxSuspects {
		// Forget the site with the least against it.
		var weakest Site
		s = nil
		for other, o := range g.suspects {
			if s == nil || o.rounds < s.rounds {
				weakest, s = other, o
			}
		}
		delete(g.suspects, weakest)
	}
	*s = suspect{since: now}
	g.suspects[site] = s
	return s
}

func (g *Guard) acquitLocked(site Site) {
	g.setState(site, innocent)
	delete(g.suspects, site)
	if g.phase != pausing || g.reviewing {
		return
	}
	for _, s := range g.suspects {
		if s.rounds >= suspectRounds && s.strikes < strikeLimit {
			return
		}
	}
	g.phase = watching
}
