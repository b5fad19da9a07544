// Package spool keeps OTLP requests in files that outlive the process.
//
// A live process writes into shared mappings of its own files, so that storing a
// record takes no system call. A later process reads what is left. docs/spool.md
// describes the format.
package spool

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"sync"

	"github.com/itrslog/itrslog/internal/wire"
)

// Version is the version of the format. It is in the name of each part.
const Version = 1

// The layout of a segment: a table of slot headers, then the slots.
const (
	tableBytes  = 4096
	headerBytes = 64 // a cache line, since slots have different writers
	maxSlots    = tableBytes / headerBytes

	// Offsets in a header.
	commitAt  = 0  // the length of the data, then its checksum; 0 for a free slot
	seqAt     = 8  // the order in which slots were taken
	recordsAt = 16 // how many records there are, for counting those that are lost
	markAt    = 20 // mark, which tells a free slot from a table that is destroyed

	mark = "itrsitrs"

	// MinSlot is the size of the smallest slot. Every size is a power of two.
	MinSlot      = 4096
	maxSlot      = 256 << 20
	segmentBytes = 1 << 20
)

// The files of a part, beside its segments.
const (
	crashFile    = "crash"
	resourceFile = "resource"
	unfinished   = ".new" // ends the name of a segment that is being made
)

func slotsIn(size int) int   { return min(max(segmentBytes/size, 1), maxSlots) }
func fileBytes(size int) int { return tableBytes + slotsIn(size)*size }

func emptyTable() []byte {
	table := make([]byte, tableBytes)
	for at := markAt; at < tableBytes; at += headerBytes {
		copy(table[at:], mark)
	}
	return table
}

// isMarked asks for either half of the mark, so that a flipped bit there costs nothing.
func isMarked(header []byte) bool {
	const half = len(mark) / 2
	return string(header[markAt:][:half]) == mark[:half] || string(header[markAt+half:][:half]) == mark[half:]
}

func segmentName(number uint64, size int) string { return fmt.Sprintf("%08d-%d.seg", number, size) }

// slotSize returns the slot size in the name of a segment, or 0 if it is none.
func slotSize(name string) int {
	stem, isSegment := strings.CutSuffix(name, ".seg")
	_, digits, _ := strings.Cut(stem, "-")
	size, err := strconv.Atoi(digits)
	if !isSegment || err != nil || size < MinSlot || size > maxSlot || size&(size-1) != 0 {
		return 0
	}
	return size
}

// partVersion returns the version in the name of a part, or 0 if it is none.
func partVersion(name string) int {
	rest, isPart := strings.CutPrefix(name, "v")
	digits, _, hasID := strings.Cut(rest, "-")
	if version, err := strconv.Atoi(digits); isPart && hasID && err == nil {
		return version
	}
	return 0
}

var castagnoli = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })

// unpatched is a length that is reserved and not yet set.
var unpatched = wire.Reserve(nil, 0)[1:]

// checksum continues crc over a request, as if the lengths of its ResourceLogs and
// ScopeLogs were all unpatched; which they were when their bytes were appended.
// With repair, it also sets those that a crash left unpatched. It reports false if
// request does not have the shape that a wire.Builder gives.
func checksum(crc uint32, request []byte, repair bool) (_ uint32, ok bool) {
	table := castagnoli()
	// enter takes the head of the field at the start of b, and returns its content.
	enter := func(b []byte) (content, rest []byte) {
		if len(b) < wire.HeadSize {
			ok = false
			return nil, nil
		}
		n, width := binary.Uvarint(b[1:wire.HeadSize])
		ok = ok && width == wire.PaddedSize
		end := len(b)
		if n > 0 && n < uint64(end-wire.HeadSize) {
			end = wire.HeadSize + int(n)
		}
		if repair {
			wire.Patch(b[:end], 0)
		}
		crc = crc32.Update(crc32.Update(crc, table, b[:1]), table, unpatched)
		return b[wire.HeadSize:end], b[end:]
	}
	for ok = true; ok && len(request) > 0; {
		var resource, scope []byte
		resource, request = enter(request)
		r := wire.NewReader(resource)
		if len(resource) > 0 && resource[0] == wire.ResourceLogsResource && r.Next() {
			crc, resource = crc32.Update(crc, table, resource[:len(resource)-r.Left()]), resource[len(resource)-r.Left():]
		}
		for ok && len(resource) > 0 {
			scope, resource = enter(resource)
			crc = crc32.Update(crc, table, scope)
		}
	}
	return crc, ok
}
