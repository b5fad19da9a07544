// Package feedback recognises records that a sink logs with no marked context,
// so that exporting a record cannot cause another without end.
//
// It has two means. While an export is under way, a look at the caller's stack
// shows whether the call comes from inside it. That misses a goroutine that a
// sink keeps for itself, so a breaker watches call sites: see breaker.go.
package feedback

import (
	"sync"
	"sync/atomic"
	"time"
)

// A Verdict is what a Guard makes of one record.
type Verdict uint8

// The verdicts.
const (
	Clean  Verdict = iota
	Caught         // the stack shows that an export logged it
	Echo           // its call site logs only in answer to exports
)

// A Site identifies where a record was logged.
type Site uint64

// SiteOf returns the site of a record: its program counter if that is known, and
// otherwise the letters among the first bytes of its message.
func SiteOf(pc uintptr, msg string) Site {
	w := uint64(pc)
	if pc == 0 {
		w = letters(msg)
	}
	return Site(w * 0x9E3779B97F4A7C15)
}

func letters(s string) (w uint64) {
	if len(s) >= 8 {
		w = uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
			uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
	} else {
		for i := range len(s) {
			w = w<<8 | uint64(s[i])
		}
	}
	return w&(w&0x4040404040404040>>6*0xFF) + 1
}

// What is known of a site, in the low bits of its slot.
const (
	unknown  = iota
	innocent // it has logged while nothing was being exported
	caught   // it has logged from inside an export
	echo     // the breaker has convicted it
)

const slotBits = 12

func (s Site) slot() uint64 { return uint64(s) >> (64 - slotBits) }
func (s Site) tag() uint32  { return uint32(s>>20) &^ 3 }

const (
	// alertTime is how long every record is looked at after a new site is caught.
	alertTime = 5 * time.Second
	// looksPerExport bounds the stacks looked at for sites that are new.
	looksPerExport = 16
)

// A Guard watches the exports of one handler. The zero Guard is ready to use.
type Guard struct {
	busy     atomic.Int32 // exports under way
	_        [124]byte    // busy changes often, and every log call reads what follows
	alert    atomic.Bool
	troubled atomic.Bool                  // a sink is failing, and may be reconnecting between exports
	sites    [1 << slotBits]atomic.Uint32 // a site's tag plus its state; two slots a site

	mu         sync.Mutex // guards the rest
	alertUntil time.Time
	looks      int
	breaker
}

// Enter notes that an export, or other code of a sink, begins.
func (g *Guard) Enter() (start time.Time) {
	g.busy.Add(1)
	g.mu.Lock()
	defer g.mu.Unlock()
	start = time.Now()
	g.round++
	g.looks = 0
	if g.alert.Load() && start.After(g.alertUntil) {
		g.alert.Store(false)
	}
	return start
}

// Leave notes the end of what Enter began.
func (g *Guard) Leave(start time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lastEnd = time.Now()
	g.lastTook = g.lastEnd.Sub(start)
	g.busy.Add(-1)
}

// Trouble says whether a sink is failing.
func (g *Guard) Trouble(failing bool) { g.troubled.Store(failing) }

// Busy reports whether a sink may be at work.
func (g *Guard) Busy() bool { return g.exporting() || g.troubled.Load() }

func (g *Guard) exporting() bool { return g.busy.Load() > 0 }

// Alert makes the Guard look at every record for a while.
func (g *Guard) Alert() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.alertUntil = time.Now().Add(alertTime)
	g.alert.Store(true)
}

// Trusts reports whether records from s need no Check. It is cheap.
func (g *Guard) Trusts(s Site) bool {
	return g.sites[s.slot()].Load() == s.tag()|innocent && !g.alert.Load()
}

// Check judges a record that the calling goroutine logs from s.
func (g *Guard) Check(s Site) Verdict {
	state := g.state(s)
	if (state == caught || g.alert.Load()) && g.Look(s) {
		return Caught
	}
	if state == innocent || state == caught {
		return Clean
	}
	g.mu.Lock()
	verdict, look := g.observeLocked(s, state, time.Now())
	g.mu.Unlock()
	if look && g.Look(s) {
		return Caught
	}
	return verdict
}

// Look reports whether the calling goroutine logs from inside an export.
func (g *Guard) Look(s Site) bool {
	if !g.Busy() || !insideExport() {
		return false
	}
	if g.state(s) != caught {
		g.setState(s, caught)
		g.Alert()
	}
	return true
}

func (g *Guard) state(s Site) uint32 {
	for _, i := range [...]uint64{s.slot(), s.slot() ^ 1} {
		if v := g.sites[i].Load(); v&^3 == s.tag() {
			return v & 3
		}
	}
	return unknown
}

func (g *Guard) setState(s Site, state uint32) {
	first, second := &g.sites[s.slot()], &g.sites[s.slot()^1]
	if v := first.Load(); v&^3 != s.tag() && v&3 != unknown {
		second.Store(v) // the older site moves over
	}
	first.Store(s.tag() | state)
}
