package itrslog

import (
	"log/slog"
	"maps"
	"slices"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/sinks"
)

// Stats is a snapshot of a handler's counters.
type Stats struct {
	// Counters are the totals, over all cores and the records that have none.
	Counters
	// Cores has the counters of each core that has logged.
	Cores map[core.ID]Counters
}

// Counters count records, except where their names say otherwise. In every
// snapshot,
//
//	Received = Delivered + Rejected + Console + Discarded + Dropped + Pending
type Counters struct {
	Received  uint64 // logged at an enabled level
	Delivered uint64 // accepted by a sink
	Rejected  uint64 // refused by a receiver in a partial success
	Console   uint64 // printed by the raw logger instead of being delivered
	Discarded uint64 // left out on purpose: by a filter, or because a sink logged them
	Dropped   uint64 // lost
	Pending   uint64 // in a buffer, a queue or a sink, or waiting for the console

	Spooled   uint64 // the part of Pending that is on disk alone: past the memory cap, or left by Shutdown
	Recovered uint64 // the part of Received that an earlier process left in the spool

	// Reasons says why records were rejected, printed, discarded or dropped. Each
	// such record has one reason.
	Reasons map[Reason]uint64

	BytesFlushed uint64 // the size of all batches
	Flushes      uint64 // batches made, for whatever cause
	SizeFlushes  uint64 // batches made because a buffer was full
	TimerFlushes uint64 // batches made because the flush interval passed
}

// A Reason says why a record was not delivered.
type Reason string

// The reasons. Later releases may add more.
const (
	ReasonNoSink         Reason = "no_sink"         // no sink is configured for it
	ReasonQueueFull      Reason = "queue_full"      // its queues were full
	ReasonMemoryFull     Reason = "memory_full"     // the memory cap was reached
	ReasonSpoolFull      Reason = "spool_full"      // the spool was at its cap
	ReasonSpoolCorrupt   Reason = "spool_corrupt"   // it was in a damaged part of the spool
	ReasonRateLimited    Reason = "rate_limited"    // it was refused at the call, under Priority.RefuseBelow
	ReasonSampled        Reason = "sampled"         // it was a repeat, under Config.Sampling
	ReasonExportFailed   Reason = "export_failed"   // its export failed for good
	ReasonRetriesExpired Reason = "retries_expired" // its export kept failing
	ReasonDeadline       Reason = "deadline"        // a Flush or Shutdown ran out of time
	ReasonShutDown       Reason = "shut_down"       // it was logged after Shutdown
	ReasonRejected       Reason = "rejected"        // the receiver refused it
	ReasonFiltered       Reason = "filtered"        // a sink left it out
	ReasonFeedback       Reason = "feedback"        // a sink logged it
	ReasonOversize       Reason = "oversize"        // it was too large, under Limits.DropOversize
	ReasonConsoleStalled Reason = "console_stalled" // it was to be printed, and the console was blocked
	ReasonConsoleFailed  Reason = "console_failed"  // it was to be printed, and the write failed
)

// A fate is how a record ends.
type fate uint8

const (
	delivered fate = iota
	rejected
	printed
	discarded
	dropped
	fates // how many there are
)

const outcomes = int(sinks.Rejected) + 1

// outcomeOf returns a record's fate in the terms of pipeline metrics. failure is
// how its export failed, if it did.
func outcomeOf(f fate, why Reason, failure sinks.Outcome) sinks.Outcome {
	switch {
	case f == delivered, f == printed && why == ReasonNoSink: // the console is then the destination
		return sinks.Accepted
	case f == rejected:
		return sinks.Rejected
	case f == discarded, f == printed && why == ReasonFeedback:
		return sinks.Discarded
	}
	return failure
}

// An account is the books of one core, or of the records that have none. It
// leaves out the records in open buffers, which only their lanes count. It is
// guarded by cascade.mu.
type account struct {
	received, pending uint64
	ended             [fates]uint64
	reasons           map[Reason]uint64
	outcomes          [outcomes]uint64
	recovered, left   uint64 // from the spool, and in it for the next process

	bytesFlushed uint64
	flushes      [onDemand + 1]uint64

	memory  int // bytes in its buffers
	spilled int // bytes on disk alone
	leaving int // the part of them that waits for the console
}

func (a *account) staying() int { return a.memory - a.leaving }

func (a *account) add(n int, f fate, why Reason, outcome sinks.Outcome) {
	a.ended[f] += uint64(n)
	a.outcomes[outcome] += uint64(n)
	if f != delivered {
		if a.reasons == nil {
			a.reasons = make(map[Reason]uint64)
		}
		a.reasons[why] += uint64(n)
	}
}

func (a *account) flushed(bytes int, why trigger) {
	a.bytesFlushed += uint64(bytes)
	a.flushes[why]++
}

func (c *cascade) accountLocked(s core.State) *account {
	if !s.HasID {
		return &c.shared
	}
	if c.cores[s.ID] == nil {
		c.cores[s.ID] = new(account)
	}
	return c.cores[s.ID]
}

// count records the arrival and the end of a record that never entered a buffer.
func (c *cascade) count(a *account, k class, f fate, why Reason) {
	c.mu.Lock()
	defer c.mu.Unlock()
	a.received++
	a.add(1, f, why, outcomeOf(f, why, sinks.Dropped))
	c.noteLostLocked(k, 1, why)
}

func (c *cascade) stats() Stats {
	c.mu.Lock()
	accounts := maps.Clone(c.cores)
	paths := make(map[*account][]*path)
	for _, p := range c.plans {
		for _, path := range p.paths {
			paths[path.account] = append(paths[path.account], path)
		}
	}
	c.mu.Unlock()

	s := Stats{Counters: c.counters(&c.shared, paths[&c.shared]), Cores: make(map[core.ID]Counters, len(accounts))}
	for id, a := range accounts {
		s.Cores[id] = c.counters(a, paths[a])
		s.add(s.Cores[id])
	}
	return s
}

// counters reads an account together with its lanes, so that no record is
// missed or seen twice as it passes from one to the other.
func (c *cascade) counters(a *account, paths []*path) Counters {
	var open uint64
	for _, path := range paths {
		path.eachLane(func(l *lane) {
			l.visit()
			open += uint64(l.records)
		})
		defer path.eachLane((*lane).leave)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	spooled := a.left
	for b := c.live.oldest; b != nil && a.spilled > 0; b = b.newer {
		if b.buf.spilled && b.buf.account == a {
			spooled += uint64(b.records)
		}
	}
	return Counters{
		Spooled:      spooled,
		Recovered:    a.recovered,
		Received:     a.received + open,
		Delivered:    a.ended[delivered],
		Rejected:     a.ended[rejected],
		Console:      a.ended[printed],
		Discarded:    a.ended[discarded],
		Dropped:      a.ended[dropped],
		Pending:      a.pending + open,
		Reasons:      maps.Clone(a.reasons),
		BytesFlushed: a.bytesFlushed,
		Flushes:      a.flushes[onSize] + a.flushes[onTimer] + a.flushes[onDemand],
		SizeFlushes:  a.flushes[onSize],
		TimerFlushes: a.flushes[onTimer],
	}
}

// checkBooksLocked warns if the counters do not add up at the end of Shutdown. That
// would be a fault of this library.
func (c *cascade) checkBooksLocked() {
	var in, out, byOutcome, pending, held uint64
	for _, a := range append(slices.Collect(maps.Values(c.cores)), &c.shared) {
		in, pending, held = in+a.received, pending+a.pending, held+a.left
		for _, n := range a.ended {
			out += n
		}
		for _, n := range a.outcomes {
			byOutcome += n
		}
	}
	for b := c.live.oldest; b != nil; b = b.newer { // what is being printed even now
		if !b.uncounted {
			held += uint64(b.records)
		}
	}
	if in != out+pending || out != byOutcome || pending != held {
		c.printNoticeLocked(c.open, slog.LevelWarn, "the counters do not add up; please report this", slog.Uint64("received", in),
			slog.Uint64("ended", out), slog.Uint64("outcomes", byOutcome), slog.Uint64("pending", pending), slog.Uint64("held", held))
	}
}

func (c *Counters) add(o Counters) {
	c.Received += o.Received
	c.Delivered += o.Delivered
	c.Rejected += o.Rejected
	c.Console += o.Console
	c.Discarded += o.Discarded
	c.Dropped += o.Dropped
	c.Pending += o.Pending
	c.Spooled += o.Spooled
	c.Recovered += o.Recovered
	c.BytesFlushed += o.BytesFlushed
	c.Flushes += o.Flushes
	c.SizeFlushes += o.SizeFlushes
	c.TimerFlushes += o.TimerFlushes
	for why, n := range o.Reasons {
		if c.Reasons == nil {
			c.Reasons = make(map[Reason]uint64)
		}
		c.Reasons[why] += n
	}
}
