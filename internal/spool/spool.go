package spool

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// A Spool is one process's part of a spool directory. It is safe for concurrent use.
type Spool struct {
	Root string
	dir  string
	lock *os.File // the directory, locked for as long as it is open

	vanished atomic.Bool

	mu            sync.Mutex // guards the rest, and the segments
	limit         int64
	buffer        int // the size of a full buffer
	overdraft     int64
	inherited     int64 // bytes that dead processes left, and that are not yet sent
	fileBytes     int64
	inUse         int64 // bytes of slots that are taken
	segments      []*segment
	free          map[int][]*Slot // by size
	seq           uint64
	creating      int
	checked       time.Time
	err           error // why it gives out no more slots
	closing       bool
	closed        bool
	crashFiles    bool
	crashExpected bool
}

// spareBytes is how much of the files may be unused before one is removed.
const spareBytes = 16 << 20

// Open makes and locks a part of root, which it creates if need be.
func Open(root string) (*Spool, error) {
	if errUnsupported != nil {
		return nil, errUnsupported
	}
	root, err := filepath.Abs(root)
	if err == nil {
		err = os.MkdirAll(root, 0o700)
	}
	// Until it is locked, another process may take a new part for a dead one's.
	for attempt := 0; err == nil; attempt++ {
		s := &Spool{Root: root, free: make(map[int][]*Slot), checked: time.Now()}
		if s.dir, err = os.MkdirTemp(root, "v"+strconv.Itoa(Version)+"-"+time.Now().UTC().Format("20060102T150405.000000000")+"-"); err != nil {
			break
		}
		if s.lock, err = lockDir(s.dir); err == nil {
			return s, nil
		}
		if attempt < 10 && (errors.Is(err, errLocked) || errors.Is(err, os.ErrNotExist)) {
			err = nil
		}
	}
	return nil, err
}

var errLocked = errors.New("a live process has it")

// SetLimits sets the cap on the bytes of the files, and the size of the slot that a
// full buffer takes. When nothing can give way in time, the files may pass the cap by
// overdraft, since a record with no slot would not survive a crash.
func (s *Spool) SetLimits(bytes int64, buffer, overdraft int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit, s.buffer, s.overdraft = bytes, max(buffer, MinSlot), int64(overdraft)
}

// SetInherited says how many bytes of dead processes count towards the cap.
func (s *Spool) SetInherited(bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inherited = bytes
}

// roomLocked returns the part of the cap that is this process's. It always has
// some, so that its own buffers survive a crash.
func (s *Spool) roomLocked() int64 {
	return max(s.limit-s.inherited, s.limit/8, min(s.limit, leastRoom))
}

// leastRoom holds a segment of small slots, and two of others.
const leastRoom = 5 * segmentBytes / 2

// Usage returns the bytes in use, those of dead processes included, and the cap.
func (s *Spool) Usage() (used, limit int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.inUse + s.inherited, s.limit
}

// Tight reports whether queued data has all the room that it may take, not
// counting leaving bytes that are about to be released. The rest of the room is
// for fresh buffers, and for slots that are free in segments that are not.
func (s *Spool) Tight(leaving int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	room := s.roomLocked()
	return s.inUse-int64(leaving) > room-min(room/2, max(room/32, 3*segmentBytes)) || s.scatteredLocked(leaving)
}

// scatteredLocked reports whether full buffers are running out of slots, because
// what room is left lies in segments of smaller ones.
func (s *Spool) scatteredLocked(leaving int) bool {
	const wanted = 8
	lack := s.fileBytes + int64(fileBytes(s.buffer)) - s.roomLocked()
	if lack <= 0 || s.err != nil {
		return false
	}
	free := leaving
	for _, g := range s.segments {
		if g.idle() {
			lack -= int64(len(g.mapping))
		}
	}
	for size, slots := range s.free {
		if size >= s.buffer {
			free += len(slots) * s.buffer
		}
	}
	return lack > 0 && free < min(wanted*s.buffer, segmentBytes/2)
}

// ErrNoSlot says that the cap leaves no slot of some size, for now.
var ErrNoSlot = errors.New("the spool has no room")

// Take returns an empty slot of the given size, a power of two of at least MinSlot;
// at the cap, it may be a larger one. When the spool fails, Take returns the cause
// once, and from then on nothing.
func (s *Spool) Take(size int) (*Slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil || s.closing {
		return nil, nil
	}
	if time.Since(s.checked) >= time.Second {
		if err := s.checkLocked(); err != nil {
			return nil, err
		}
	}
	var err error
	if len(s.free[size]) == 0 {
		err = s.growLocked(size, s.roomLocked())
	}
	if err == nil && s.fitLocked(size) == 0 {
		err = s.growLocked(size, s.roomLocked()+s.overdraft)
	}
	if err != nil && s.err == nil {
		s.err = err
		return nil, err
	}
	if s.closing || s.err != nil {
		s.tidyLocked()
		return nil, nil
	}
	if size = s.fitLocked(size); size == 0 {
		return nil, ErrNoSlot
	}
	free := s.free[size]
	slot := free[len(free)-1]
	s.free[size] = free[:len(free)-1]
	slot.segment.inUse++
	s.inUse += int64(size)
	s.seq++
	binary.LittleEndian.PutUint64(slot.header[seqAt:], s.seq)
	return slot, nil
}

// fitLocked returns the smallest size of a free slot that is large enough, or 0.
func (s *Spool) fitLocked(size int) int {
	for ; size <= maxSlot; size *= 2 {
		if len(s.free[size]) > 0 {
			return size
		}
	}
	return 0
}

// Check looks whether the files are still there. If not, it returns the cause,
// unless the spool has failed before.
func (s *Spool) Check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	for _, g := range s.segments {
		if _, err := os.Stat(g.path); errors.Is(err, os.ErrNotExist) {
			return s.vanishLocked(fmt.Errorf("%s has vanished: %w", g.path, os.ErrNotExist))
		}
	}
	defer s.tidyLocked()
	return s.checkLocked()
}

func (s *Spool) checkLocked() error {
	s.checked = time.Now()
	if err := s.unlocked(func() error { return stillThere(s.lock, s.dir) }); err != nil {
		return s.vanishLocked(err)
	}
	return nil
}

func (s *Spool) vanishLocked(cause error) (news error) {
	if s.vanished.Store(true); s.err == nil {
		s.err, news = cause, cause
	}
	return news
}

// Vanished reports whether the files are known to be gone, so that nothing in them
// would outlive the process.
func (s *Spool) Vanished() bool { return s.vanished.Load() }

// unlocked does I/O without the lock, and keeps the spool from closing meanwhile.
func (s *Spool) unlocked(f func() error) error {
	s.creating++
	s.mu.Unlock()
	err := f()
	s.mu.Lock()
	s.creating--
	return err
}

func stillThere(dir *os.File, path string) error {
	open, err := dir.Stat()
	if err != nil {
		return err
	}
	if named, err := os.Stat(path); err != nil || !os.SameFile(open, named) {
		return fmt.Errorf("%s has vanished: %w", path, os.ErrNotExist)
	}
	return nil
}

// growLocked adds a segment, if the files then stay within room.
func (s *Spool) growLocked(size int, room int64) error {
	if s.closing {
		return nil
	}
	bytes := int64(fileBytes(size))
	for s.fileBytes+bytes > room {
		i := slices.IndexFunc(s.segments, (*segment).idle)
		if i < 0 {
			return nil
		}
		s.removeLocked(s.segments[i])
	}
	s.seq++
	s.fileBytes += bytes
	seg := &segment{spool: s, path: filepath.Join(s.dir, segmentName(s.seq, size)), size: size}
	if err := s.unlocked(seg.create); err != nil {
		s.fileBytes -= bytes
		return err
	}
	s.segments = append(s.segments, seg)
	for i := slotsIn(size) - 1; i >= 0; i-- {
		start := tableBytes + i*size
		s.free[size] = append(s.free[size], &Slot{
			Data: seg.mapping[start : start+size : start+size], header: (*[headerBytes]byte)(seg.mapping[i*headerBytes:]),
			segment: seg, table: castagnoli(),
		})
	}
	return nil
}

// removeLocked unmaps a segment, and removes its file unless it holds data. A file
// that cannot be removed is empty, and the next process tries again.
func (s *Spool) removeLocked(g *segment) {
	s.segments = slices.DeleteFunc(s.segments, func(other *segment) bool { return other == g })
	s.free[g.size] = slices.DeleteFunc(s.free[g.size], func(slot *Slot) bool { return slot.segment == g })
	s.fileBytes -= int64(len(g.mapping))
	if unmap(g.mapping); !g.kept {
		_ = os.Remove(g.path)
	}
}

func (s *Spool) release(slot *Slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := slot.segment
	g.inUse--
	s.inUse -= int64(g.size)
	if slot.length > 0 {
		g.kept = true
	} else {
		s.free[g.size] = append(s.free[g.size], slot)
	}
	if g.idle() && (s.fileBytes-s.inUse > spareBytes || s.fileBytes > s.roomLocked()) {
		s.removeLocked(g)
	}
	s.tidyLocked()
}

// Close ends the spool, as soon as every slot is released. It leaves behind only
// what is committed.
func (s *Spool) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = true
	s.stopCrashReportLocked()
	s.tidyLocked()
}

func (s *Spool) tidyLocked() {
	if !s.closing || s.closed || s.inUse > 0 || s.creating > 0 {
		return
	}
	s.closed = true
	for len(s.segments) > 0 {
		s.removeLocked(s.segments[0])
	}
	if !s.crashExpected {
		_ = os.Remove(s.dir) // it fails if there is something to keep
		_ = s.lock.Close()
	}
}
