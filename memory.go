package itrslog

import (
	"math/bits"
	"sync"
)

// A buffer is a block of memory that counts towards the cap.
type buffer struct {
	data []byte // its length is a power of two

	// Guarded by cascade.mu.
	refs    int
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
	joined  int // the part of used that is in joined requests
	leaving int // the part that waits for the console, and so will soon be free
	users   int // accounts that have any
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
	if b.refs--; b.refs == 0 {
		m.charge(b.account, -len(b.data))
		b.account = nil
		bufferPools[bufferShift(len(b.data))].Put(b)
	}
}

func (c *cascade) free(b *buffer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memory.release(b)
}

// newBuffer returns a buffer for a lane, of at least need bytes and of about want
// if there is room; or nil if the cap does not allow it.
func (c *cascade) newBuffer(path *path, need, want int, growing bool) *buffer {
	p, a := path.plan, path.account
	c.mu.Lock()
	// All open buffers together stay within half of the cap.
	most := min(p.Limits.BufferBytes, max(firstBufferBytes, p.Limits.MemoryBytes/(4*p.lanes)))
	size, least := bufferSize(max(need, min(max(want, firstBufferBytes), most))), bufferSize(need)
	room := p.Limits.MemoryBytes - c.memory.used
	if c.memory.users > 1 && a.memory > c.memory.fairShare(p) || a.memory > p.Limits.MemoryBytes/2 {
		room -= p.reserve / 4 // kept for the quiet
	}
	for size > room && size > least {
		size /= 2
	}
	if size > room || growing && least > bufferSize(most) {
		c.mu.Unlock()
		return nil
	}
	c.memory.charge(a, size)
	c.mu.Unlock()
	return getBuffer(size, a)
}

// joinRoom returns the most bytes that a joined request may take now.
func (m *memory) joinRoom(p *plan) int {
	room := p.Limits.MemoryBytes - p.reserve/4 - m.used
	if room < 1<<minBufferShift {
		return 0
	}
	return min(p.Limits.RequestBytes, 1<<(bits.Len(uint(room))-1))
}
