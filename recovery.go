package itrslog

import (
	"errors"
	"log/slog"
	"slices"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/spool"
	"github.com/itrslog/itrslog/internal/wire"
	"github.com/itrslog/itrslog/sinks"
)

// A recovery feeds what dead processes left in a spool into the queues, a little
// at a time, and removes each batch from the disk once it is settled. Like a
// worker, it has a goroutine only while it has something to do.
type recovery struct {
	cascade *cascade
	spool   *spool.Spool
	reader  *spool.Reader // belongs to the goroutine

	// Guarded by cascade.mu.
	running bool
	ended   bool // there is no more to read, or to be read
	out     int  // bytes in batches that are not settled
	unread  int  // records that are in no batch yet
	acks    []spool.Entry
}

// A recoveredFrom says where a batch is on disk.
type recoveredFrom struct {
	recovery *recovery
	entry    spool.Entry
	bytes    int
}

func (c *cascade) recover(s *spool.Spool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &recovery{cascade: c, spool: s}
	c.recoveries = append(c.recoveries, r)
	r.wakeLocked()
}

func (r *recovery) wakeLocked() {
	if !r.running {
		r.running = true
		go r.run()
	}
}

// waitsLocked reports whether r has more to read once its batches are settled.
func (r *recovery) waitsLocked() bool { return r.out > 0 && !r.ended }

// returnLocked takes back a batch. Unless it is settled, it stays on disk.
func (r *recovery) returnLocked(b *batch, settled bool) {
	if r.out -= b.recovered.bytes; settled {
		r.acks = append(r.acks, b.recovered.entry)
	}
	r.wakeLocked()
}

func (r *recovery) run() {
	c := r.cascade
	if r.reader == nil {
		r.open()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		acks := r.acks
		window := min(c.open.Limits.RequestBytes, c.open.Limits.MemoryBytes/16)
		more := !r.ended && !c.open.consoleOnly() && r.out < window
		if r.acks = nil; len(acks) == 0 && !more {
			break
		}
		c.mu.Unlock()
		for _, e := range acks {
			r.reader.Ack(e)
		}
		r.spool.SetInherited(r.reader.Bytes)
		exhausted := more && !r.feed()
		c.mu.Lock()
		r.ended, r.unread = r.ended || exhausted, r.reader.Unread
	}
	if r.running = false; r.out == 0 {
		r.reader.Close()
		c.recoveries = slices.DeleteFunc(c.recoveries, func(other *recovery) bool { return other == r })
	}
	c.changedLocked()
}

func (r *recovery) open() {
	var err error
	if r.reader, err = spool.NewReader(r.spool.Root, false, false); err != nil {
		r.reader = &spool.Reader{Skipped: []error{err}}
	}
	for _, err := range r.reader.Skipped {
		r.warn("a part of the spool is left untouched", err)
	}
}

func (r *recovery) warn(msg string, err error) {
	c := r.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	c.notifyLocked(c.open, topicSpool, msg, slog.String("error", err.Error()))
}

// feed queues the next entry, and reports whether there was one.
func (r *recovery) feed() bool {
	e, ok := r.reader.Next()
	if !ok {
		return false
	}
	buf, data, records, err := r.read(e)
	switch {
	case errors.Is(err, spool.ErrCorrupt):
		r.warn("records in the spool are damaged, and are counted as dropped", err)
		r.cascade.countCorrupt(max(int(e.Records), 1))
		r.reader.Ack(e)
	case err != nil:
		r.warn("a part of the spool is left untouched", err)
	default:
		r.queue(e, buf, data, records)
	}
	return true
}

func (r *recovery) read(e spool.Entry) (buf *buffer, data []byte, records int, err error) {
	if !e.IsCrash() {
		buf = getBuffer(bufferSize(max(int(e.Length), 1)), nil)
		records, err = r.reader.Read(e, buf.data[:e.Length])
		return buf, buf.data[:e.Length], records, err
	}
	opts := &r.cascade.plan.Load().encoding
	crash, err := r.reader.ReadCrash(e, 2*opts.RecordBytes)
	request := crash.Request(opts)
	buf = getBuffer(bufferSize(len(request)), nil)
	return buf, append(buf.data[:0], request...), 1, err
}

// queue sends a batch the way that its core's records go now.
func (r *recovery) queue(e spool.Entry, buf *buffer, data []byte, records int) {
	c := r.cascade
	first := wire.NewCursor(data)
	first.Next()
	id, hasID := wire.Core(first.Resource)
	_, present := byClass(data)

	c.mu.Lock()
	defer c.mu.Unlock()
	if r.ended {
		return
	}
	path := c.open.pathLocked(core.State{ID: core.ID(id), HasID: hasID})
	buf.account = path.account
	c.memory.charge(buf.account, len(buf.data))
	b := newBatch(path, buf, data, records)
	b.classes, b.recovered = present, &recoveredFrom{r, e, len(buf.data)}
	r.out += len(buf.data)
	c.trackLocked(b)
	c.live.background++
	path.account.recovered += uint64(records)

	q := path.firstQueueLocked()
	if q == nil {
		c.printLocked(b, ReasonNoSink, false)
		return
	}
	q.pushLocked(b)
	q.worker.wakeLocked()
	c.changedLocked()
}

// crowdsSpool reports whether b is a recovered batch that has to give way, or restarts
// during an outage would grow the spool without end.
func (b *batch) crowdsSpool() bool {
	if b.recovered == nil {
		return false
	}
	used, limit := b.recovered.recovery.spool.Usage()
	return used > limit && b.list() != classError || used > limit+limit/4
}

func (c *cascade) countCorrupt(records int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shared.received += uint64(records)
	c.shared.recovered += uint64(records)
	c.shared.add(records, dropped, ReasonSpoolCorrupt, sinks.Dropped)
	c.noteLostLocked(mixed, records, ReasonSpoolCorrupt) // their class is lost with them
}
