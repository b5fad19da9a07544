package itrslog

import (
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/spool"
)

// With a spool, a buffer is a slot of a mapped file, and its records survive the
// process from the moment that they are in it. "Going to disk" is then no copy:
// the batch only stops counting as memory, and lets its pages go.

// openSpool gives p its spool: that of the previous plan if the directory is the
// same, or a new one. It returns what to do once p is in force.
func (p *plan) openSpool(previous *plan) (started func()) {
	c := p.cascade
	if p.closed || p.SpoolDir == "" || p.consoleOnly() {
		return func() {}
	}
	root, err := filepath.Abs(p.SpoolDir)
	fresh := previous == nil || previous.spool == nil || previous.spool.Root != root
	if !fresh {
		p.spool = previous.spool
	} else if err == nil {
		p.spool, err = spool.Open(root)
	}
	return func() {
		if err != nil {
			c.spoolFailed(p, err)
			return
		}
		var resource []byte
		if p.Spool.CrashReport {
			resource = p.shared.resource
		}
		if err := p.spool.ReportCrashes(resource); err != nil {
			c.notify(p, topicSink, "a crash will not be reported", slog.String("error", err.Error()))
		}
		if fresh {
			c.recover(p.spool)
		}
	}
}

func (c *cascade) spoolFailed(p *plan, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.spoolFailedLocked(p, err)
}

func (c *cascade) spoolFailedLocked(p *plan, err error) {
	if errors.Is(err, spool.ErrNoSlot) {
		c.notifyLocked(p, topicNoSlot, "the spool has no room for a buffer, so some records would not survive a crash; raise Spool.MaxBytes")
	} else {
		c.printNoticeLocked(p, slog.LevelWarn, "the spool cannot be used; logging goes on without it", slog.String("error", err.Error()))
	}
}

// spoolBuffer returns a buffer in the spool, for a size that has been charged for;
// or nil, and perhaps an error for spoolFailed.
func (p *plan) spoolBuffer(size int, owner *account) (*buffer, error) {
	if p.spool == nil {
		return nil, nil
	}
	slot, err := p.spool.Take(max(size, spool.MinSlot))
	if slot == nil {
		return nil, err
	}
	b := slotBuffers.Get().(*buffer)
	*b = buffer{data: slot.Data[:size:size], slot: slot, refs: 1, account: owner}
	return b, nil
}

// spillLocked makes a batch that is in no queue stop counting as memory, and
// reports whether the spool has it.
func (c *cascade) spillLocked(b *batch) bool {
	buf := b.buf
	if buf.slot == nil {
		return false
	}
	c.memory.charge(buf.account, -len(buf.data))
	buf.spilled = true
	buf.account.spilled += len(buf.data)
	buf.slot.Evict()
	return true
}

// spillIfTightLocked has the spool give back the memory that requests and stages have
// taken since a batch last arrived in q.
func (c *cascade) spillIfTightLocked(q *queue) {
	if p := q.worker.plan; p.spool != nil && c.memory.tight(p) {
		c.relieveLocked(q, onTimer)
	}
}

// spool returns the spool that has b, or nil.
func (b *batch) spool() *spool.Spool {
	switch {
	case b.recovered != nil:
		return b.recovered.recovery.spool
	case b.buf.slot != nil:
		return b.buf.slot.Spool()
	}
	return nil
}

// durable reports whether b would survive the process.
func (b *batch) durable() bool {
	s := b.spool()
	return s != nil && !s.Vanished()
}

// checkSpoolsLocked finds out whether the batches that seem durable are.
func (c *cascade) checkSpoolsLocked() {
	var spools []*spool.Spool
	for b := c.live.oldest; b != nil; b = b.newer {
		if b.durable() && !slices.Contains(spools, b.spool()) {
			spools = append(spools, b.spool())
		}
	}
	for _, s := range spools {
		if err := s.Check(); err != nil {
			c.spoolFailedLocked(c.open, err)
		}
	}
}

// handOverLocked queues a durable batch that its own plan could not send under the
// current plan, as the next start would. It reports whether that has a sink for it.
func (c *cascade) handOverLocked(b *batch) bool {
	path := c.open.pathLocked(core.State{ID: b.path.id, HasID: b.path != b.path.plan.shared})
	q := path.firstQueueLocked()
	if q == nil || path.account != b.path.account {
		return false
	}
	b.path, b.printing = path, false
	b.attempts, b.failingSince, b.solo, b.successes, b.strikes = 0, time.Time{}, false, 0, 0
	q.pushLocked(b)
	q.worker.wakeLocked()
	return true
}

// leaveLocked leaves a durable batch for the next process. It stays pending.
func (c *cascade) leaveLocked(b *batch) {
	b.path.account.left += uint64(b.records)
	c.exit.left += b.records
	if b.recovered != nil {
		b.recovered.recovery.returnLocked(b, false)
	}
	c.forgetLocked(b)
}
