package itrslog

import (
	"math/bits"
	"sync"

	"github.com/itrslog/itrslog/internal/spool"
)

// A buffer is a block of memory that counts towards the cap.
type buffer struct {
	data []byte      // its length is a power of two
	slot *spool.Slot // that data lies in; nil if it is on the heap

	// Guarded by cascade.mu.
	refs    int
	spilled bool     // it is on disk alone, and does not count as memory
	account *account // nil for the buffer of a joined request
}

const (
	minBufferShift = 8
	// firstBufferBytes is where a lane starts. Most cores log little, and many of
	// them would otherwise fill the cap with buffers that are nearly empty.
	firstBufferBytes = 4 << 10
)

// bufferPools recycles buffers by size. The garbage collector empties a pool
// that is not in use, which gives memory back after a burst.
var bufferPools [bits.UintSize]sync.Pool

// slotBuffers recycles the buffers whose memory belongs to a spool.
var slotBuffers = sync.Pool{New: func() any { return new(buffer) }}

func bufferShift(n int) int { return max(minBufferShift, bits.Len(uint(n-1))) }

// bufferSize returns the size of the smallest buffer that holds n bytes.
func bufferSize(n int) int { return 1 << bufferShift(n) }

// getBuffer returns a buffer of a size that has been charged for.
func getBuffer(size int, owner *account) *buffer {
	b, _ := bufferPools[bufferShift(size)].Get().(*buffer)
	if b == nil {
		b = &buffer{data: make([]byte, size)}
	}
	b.refs, b.account = 1, owner
	return b
}

// memory is the bytes in a cascade's buffers. It is guarded by cascade.mu.
type memory struct {
	used    int
	joined  int              // the part of used that is in joined requests
	leaving int              // the part that waits for the console, and so will soon be free
	queued  [classes + 1]int // the part that is in queues, by class
	users   int              // accounts that have any
}

func (m *memory) charge(a *account, size int) {
	m.used += size
	if a == nil {
		m.joined += size
		return
	}
	if a.memory == 0 {
		m.users++
	}
	if a.memory += size; a.memory == 0 {
		m.users--
	}
}

// fairShare returns the part of the cap that each account in use may count on.
func (m *memory) fairShare(p *plan) int { return p.Limits.MemoryBytes / max(m.users, 1) }

// tight reports whether queues have all the memory that they may take.
func (m *memory) tight(p *plan) bool {
	return m.used-m.leaving-min(m.joined, p.reserve/2) > p.Limits.MemoryBytes-p.reserve
}

func (m *memory) release(b *buffer) {
	if b.refs--; b.refs > 0 {
		return
	}
	if b.spilled {
		b.account.spilled -= len(b.data)
	} else {
		m.charge(b.account, -len(b.data))
	}
	if b.account = nil; b.slot == nil {
		bufferPools[bufferShift(len(b.data))].Put(b)
		return
	}
	b.slot.Release()
	*b = buffer{}
	slotBuffers.Put(b)
}

// unspill makes b count as memory again.
func (m *memory) unspill(b *buffer) {
	if b.spilled {
		b.spilled = false
		b.account.spilled -= len(b.data)
		m.charge(b.account, len(b.data))
	}
}

// copyLocked returns a buffer of at least size bytes that starts with request, and
// is as durable as that of b. It may pass the cap, since it is to replace another.
func (c *cascade) copyLocked(b *batch, request []byte, size, records int) *buffer {
	var buf *buffer
	size = bufferSize(size)
	c.memory.charge(b.buf.account, size)
	if p := b.path.plan; b.buf.slot != nil {
		var err error
		if buf, err = p.spoolBuffer(size, b.buf.account); err != nil {
			c.spoolFailedLocked(p, err)
		}
	}
	if buf == nil {
		buf = getBuffer(size, b.buf.account)
	}
	if copy(buf.data, request); buf.slot != nil {
		buf.slot.CommitRequest(len(request), records)
	}
	return buf
}

// replaceLocked moves b, which is in no queue, to a new buffer that holds request.
func (c *cascade) replaceLocked(b *batch, request []byte, size, records int) {
	old := b.buf
	b.buf = c.copyLocked(b, request, size, records)
	if b.data = b.buf.data[:len(request)]; old.slot != nil {
		old.slot.Forget()
	}
	c.memory.release(old)
}

func (c *cascade) free(b *buffer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memory.release(b)
}

// laneBytesLocked returns how large a buffer may be, so that one for each lane stays
// within half of the cap; with another that each ITR may hold, and its stages' copies.
func (p *plan) laneBytesLocked() int {
	share := max(firstBufferBytes, p.Limits.MemoryBytes/(2*(2+p.copies)*p.lanes))
	if p.CoreSink != nil {
		share = 1 << (bits.Len(uint(share)) - 1)
	}
	return min(p.Limits.BufferBytes, share)
}

// newBuffer returns a buffer for a lane, of at least need bytes and of about want
// if there is room; or nil if the cap does not allow it.
func (c *cascade) newBuffer(path *path, need, want int, growing bool) *buffer {
	p, a := path.plan, path.account
	c.mu.Lock()
	if q := path.firstQueueLocked(); q != nil {
		c.spillIfTightLocked(q)
	}
	most := p.laneBytesLocked()
	size, least := bufferSize(max(need, min(max(want, firstBufferBytes), most))), bufferSize(need)
	if p.spool != nil { // a smaller buffer would leave the rest of its slot empty
		least = max(least, min(size, spool.MinSlot))
	}
	room := p.Limits.MemoryBytes - c.memory.used
	if c.memory.users > 1 && a.memory > c.memory.fairShare(p) || a.memory > p.Limits.MemoryBytes/2 {
		room -= p.reserve / 4 // kept for the quiet
	}
	for size > room && size > least {
		size /= 2
	}
	// While the spool has room, a lane gets a fresh buffer there even past the cap.
	// It stops counting as memory when it is sealed.
	if size > room && (growing || p.spool == nil || p.spool.Tight(0)) || growing && least > bufferSize(most) {
		c.mu.Unlock()
		return nil
	}
	c.memory.charge(a, size)
	c.mu.Unlock()
	b, err := p.spoolBuffer(size, a)
	if err != nil {
		c.spoolFailed(p, err)
	}
	switch {
	case b != nil:
		return b
	case size <= room:
		return getBuffer(size, a)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memory.charge(a, -size)
	return nil
}

// joinRoom returns the most bytes that a joined request may take now.
func (m *memory) joinRoom(p *plan) int {
	room := p.Limits.MemoryBytes - p.reserve/4 - m.used
	if room < 1<<minBufferShift {
		return 0
	}
	return min(p.Limits.RequestBytes, 1<<(bits.Len(uint(room))-1))
}
