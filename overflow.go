package itrslog

import (
	"math"

	"github.com/itrslog/itrslog/sinks"
)

// This file decides what gives way when there is no room, and where it goes.

// A shortage is a limit that has been passed.
type shortage uint8

const (
	noShortage shortage = iota
	queueFull           // the room of a queue
	hoarding            // an ITR's part of the memory, where the global tier could help
	memoryFull          // the memory cap
	classFull           // the capacity of a class
	spoolFull           // the cap of the spool
)

func (s shortage) reason() Reason {
	switch s {
	case memoryFull, hoarding:
		return ReasonMemoryFull
	case spoolFull:
		return ReasonSpoolFull
	default:
		return ReasonQueueFull
	}
}

// sortPerBatch is how many mixed batches each arrival sorts in a backlog, which
// spreads that work over many calls.
const sortPerBatch = 4

// enqueueLocked adds b to q, and has batches give way until all is within its
// limits again. If the caller is to wait for the console, it returns the ticket.
func (c *cascade) enqueueLocked(b *batch, q *queue, why trigger) consoleTicket {
	w, k := q.worker, b.list()
	q.noteAgeLocked()
	if w.backedUp && k != mixed && !b.solo && !b.background() && q.lists[mixed].len == 0 && q.appendLocked(k, b, b.data, b.records) {
		b.records = 0 // they are pending in the other batch
		c.settleLocked(b, delivered, "")
	} else {
		q.pushLocked(b)
	}
	if w.backedUp {
		q.sortLocked(sortPerBatch)
	}
	var ticket consoleTicket
	// A Flush is about to wait for the sink, and the memory is in use already.
	if why != onDemand || w.plan.spool != nil {
		ticket = c.relieveLocked(q, why)
	}
	w.wakeLocked()
	return ticket
}

func (c *cascade) relieveLocked(q *queue, why trigger) (ticket consoleTicket) {
	for {
		short, only := c.shortageLocked(q)
		if short == noShortage {
			return ticket
		}
		if c.sortLoadedLocked(q, short) {
			continue // that may have made room
		}
		b := c.victimLocked(q, short, only)
		if b == nil {
			return ticket
		}
		from := b.queue
		// Only a path that has too much waits for the console. If that were the victim's
		// alone, two such paths could outrun it, and leave no room for fresh buffers.
		loaded := from.account == q.account || short != classFull && q.loadLocked(q, short) >= c.leastLoadLocked(q, short)
		from.removeLocked(b)
		if next := from.overflowsTo(); next != nil && (short == queueFull || short == hoarding) {
			ticket = max(ticket, c.enqueueLocked(b, next, why))
		} else if short != spoolFull && c.spillLocked(b) {
			from.pushLocked(b)
		} else {
			ticket = max(ticket, c.stepDownLocked(b, short.reason(), why == onSize && loaded))
		}
	}
}

// overflowsTo returns the next tier's queue, or nil.
func (q *queue) overflowsTo() *queue {
	if path := q.worker.path; path != nil && !path.plan.Overflow.SkipGlobal {
		return path.global
	}
	return nil
}

// shortageLocked returns a limit that an arrival in q has passed. For classFull it
// also returns the class, and mixed otherwise.
func (c *cascade) shortageLocked(q *queue) (shortage, class) {
	p := q.worker.plan
	switch {
	case q.room.used > q.room.limit:
		return queueFull, mixed
	case q.len-q.spilled > 1 && q.overflowsTo() != nil && c.hoardingLocked(q):
		return hoarding, mixed
	case p.spool != nil && p.spool.Tight(c.memory.leaving):
		return spoolFull, mixed
	case c.memory.tight(p):
		return memoryFull, mixed
	}
	for k := range classes {
		if limit := p.classes[k].MaxBytes; limit > 0 && c.memory.queued[k]+c.memory.queued[mixed] > limit {
			return classFull, k
		}
	}
	return noShortage, mixed
}

// hoardingLocked reports whether an ITR should leave the rest of the memory to
// the global tier, which could not take its overflow otherwise.
func (c *cascade) hoardingLocked(itr *queue) bool {
	p := itr.worker.plan
	return itr.len > 0 && c.memory.used-c.memory.leaving > p.Limits.MemoryBytes/4*3 &&
		itr.account.staying() > c.memory.fairShare(p)/4*3
}

// loadLocked returns how much of what is short a queue accounts for; 0 if it is
// not to give way.
func (q *queue) loadLocked(arrived *queue, short shortage) int {
	resident := q.len - q.spilled
	switch {
	case short == queueFull && q.room == arrived.room, short == hoarding && q == arrived:
		return resident
	case short == spoolFull && q.len > 1:
		return q.account.staying() + q.account.spilled
	case (short == classFull || short == memoryFull) && resident > 1:
		return q.account.staying()
	// A lone batch stays, since an idle sink frees its memory sooner than the console.
	// But one for each of many cores could fill the cap, and the spool is sooner still.
	case short == memoryFull && resident == 1 && (q.worker.backedUp || q.oldest().buf.slot != nil):
		return q.account.staying()
	}
	return 0
}

// sortLoadedLocked sorts the mixed batches of a queue that may have to give way,
// and reports whether there was one.
func (c *cascade) sortLoadedLocked(arrived *queue, short shortage) bool {
	least := c.leastLoadLocked(arrived, short)
	for _, q := range c.backlog {
		if q.loadLocked(arrived, short) < least {
			continue
		}
		if q.worker.backedUp = true; q.lists[mixed].len > 0 {
			q.sortLocked(math.MaxInt)
			return true
		}
	}
	return false
}

// leastLoadLocked returns the load below which a queue is spared: half of the average.
func (c *cascade) leastLoadLocked(arrived *queue, short shortage) int {
	var total, loaded int64
	for _, q := range c.backlog {
		if load := q.loadLocked(arrived, short); load > 0 {
			total, loaded = total+int64(load), loaded+1
		}
	}
	if short == classFull || loaded == 0 {
		return 1
	}
	return int(max(1, total/(2*loaded)))
}

// victimLocked returns the batch that is to give way, or nil. Among the queues
// that are not spared, the lowest class goes first, from the queue with the most.
func (c *cascade) victimLocked(arrived *queue, short shortage, only class) *batch {
	var from *queue
	var lowest class
	least, most, spilledToo := c.leastLoadLocked(arrived, short), 0, short == spoolFull
	for _, q := range c.backlog {
		load := q.loadLocked(arrived, short)
		if load < least {
			continue
		}
		k, ok := q.lowestClass(only, spilledToo)
		if ok && (from == nil || k > lowest || k == lowest && (load > most || load == most && q == arrived)) {
			from, lowest, most = q, k, load
		}
	}
	if from == nil {
		return nil
	}
	return from.firstToGo(lowest, spilledToo)
}

// lowestClass returns the lowest class of which q has a batch that can give way; unless
// only is mixed, no other class counts.
func (q *queue) lowestClass(only class, spilledToo bool) (k class, ok bool) {
	counts := &q.ownResident
	if spilledToo {
		counts = &q.own
	}
	for k = classes; k > 0; {
		if k--; counts[k] > 0 && (only == mixed || k == only) {
			return k, true
		}
	}
	return 0, false
}

// firstToGo returns the batch that gives way in a class that lowestClass has named.
func (q *queue) firstToGo(k class, spilledToo bool) *batch {
	b, step := q.lists[k].tail, func(b *batch) *batch { return b.prev }
	if q.worker.plan.classes[k].DropOldest {
		b, step = q.lists[k].head, func(b *batch) *batch { return b.next }
	}
	for b != nil && (b.recovered != nil || b.buf.spilled && !spilledToo) {
		b = step(b)
	}
	return b
}

// stepDownLocked applies the user's policy to a batch for which there is no room.
func (c *cascade) stepDownLocked(b *batch, why Reason, awaited bool) consoleTicket {
	p := b.path.plan
	c.notifyFullLocked(p, why)
	if b.outcome = sinks.Dropped; p.Overflow.WhenFull == Drop {
		c.noteLossLocked(b, why)
		c.settleLocked(b, dropped, why)
		return 0
	}
	return c.printLocked(b, why, awaited)
}

// refuseEntry applies the user's policy to a record for which there is no buffer.
func (c *cascade) refuseEntry(e *entry, path *path) {
	c.mu.Lock()
	c.notifyFullLocked(e.plan, ReasonMemoryFull)
	c.mu.Unlock()
	if e.plan.Overflow.WhenFull == Drop {
		c.count(path.account, e.class(), dropped, ReasonMemoryFull)
	} else {
		c.printEntry(e, path, ReasonMemoryFull)
	}
}
