package encode

import (
	"encoding/binary"
	"log/slog"
	"math"

	"github.com/itrslog/itrslog/internal/wire"
)

// This file is the quick path, for what most records consist of: short ASCII keys
// with numbers or short ASCII strings. Every length then fits one byte, and one
// check for room serves the whole attribute. It writes the same bytes as the
// general path.

const (
	wordBytes = 8

	// The longest texts whose lengths, and the lengths around them, fit one byte.
	quickKey     = 56
	quickMessage = 125

	// windowBytes is such that a word may be written at any uint8 offset, so the
	// compiler needs no bounds check.
	windowBytes = 256 + wordBytes
)

// A window is the free room at the end of an Encoder's buffer.
type window [windowBytes]byte

// window returns that room, or nil if the quick path does not apply.
func (e *Encoder) window() *window {
	n := len(e.buf)
	if !e.plain || cap(e.buf)-n < windowBytes || n >= e.full || e.muted != 0 {
		return nil
	}
	return (*window)(e.buf[n : n+windowBytes])
}

// advance takes n bytes of the window into the buffer, and returns its length.
func (e *Encoder) advance(n int) int {
	e.buf = e.buf[:len(e.buf)+n]
	return len(e.buf)
}

// putShort copies s, of 1 to 16 bytes, without a call to memmove. It returns ends(s).
func (w *window) putShort(at uint8, s string) (first, last uint64) {
	switch n := len(s); {
	case n >= 8:
		first, last = load64(s), load64(s[n-8:])
		binary.LittleEndian.PutUint64(w[at:], first)
		binary.LittleEndian.PutUint64(w[at+uint8(n-8):], last)
	case n >= 4:
		first, last = load32(s), load32(s[n-4:])
		binary.LittleEndian.PutUint32(w[at:], uint32(first))
		binary.LittleEndian.PutUint32(w[at+uint8(n-4):], uint32(last))
	default:
		a, b, c := s[0], s[n/2], s[n-1]
		w[at], w[at+uint8(n/2)], w[at+uint8(n-1)] = a, b, c
		first, last = uint64(a)|uint64(b)<<8, uint64(c)
	}
	return first, last
}

// put copies s, and reports whether it is ASCII.
func (w *window) put(at uint8, s string) bool {
	if uint(len(s)-1) < 2*wordBytes {
		first, last := w.putShort(at, s)
		return (first|last)&highBits == 0
	}
	copy(w[at:], s)
	return isASCII(s)
}

// Attr writes a, following the rules of slog.Handler.
func (e *Encoder) Attr(a *slog.Attr) {
	w, key := e.window(), a.Key
	if w == nil || uint(len(key)-1) >= quickKey {
		e.attrSlowly(a)
		return
	}
	// The item is: tag, size, Key, length, key, Value, length, and the AnyValue.
	var hash uint32
	var ok bool
	if len(key) <= 2*wordBytes {
		first, last := w.putShort(4, key)
		hash, ok = hashKey(first, last, len(key)), (first|last)&highBits == 0
	} else {
		copy(w[4:], key)
		hash, ok = scanKey(key)
	}
	value := uint8(6 + len(key))
	end := value + 2
	switch a.Value.Kind() {
	case slog.KindString:
		s := a.Value.String()
		ok = ok && len(s) <= shortText && w.put(end, s)
		w[value], w[value+1] = wire.String, byte(len(s))
		end += uint8(len(s))
	case slog.KindInt64:
		end = w.putInt(value, a.Value.Int64())
	case slog.KindFloat64:
		w[value], end = wire.Double, value+9
		binary.LittleEndian.PutUint64(w[value+1:], math.Float64bits(a.Value.Float64()))
	case slog.KindBool:
		if w[value], w[value+1] = wire.Bool, 0; a.Value.Bool() {
			w[value+1] = 1
		}
	case slog.KindDuration:
		end = w.putInt(value, int64(a.Value.Duration()))
	default:
		ok = false
	}
	if !ok {
		e.attr(key, a.Value)
		return
	}
	w[0], w[1], w[2], w[3] = e.level.tag, end-2, wire.Key, byte(len(key))
	w[value-2], w[value-1] = wire.Value, end-value
	e.advance(int(end))
	e.noteKey(hash)
}

func (w *window) putInt(at uint8, n int64) (end uint8) {
	w[at] = wire.Int
	v := uint64(n)
	for at++; v >= 0x80; at, v = at+1, v>>7 {
		w[at] = byte(v) | 0x80
	}
	w[at] = byte(v)
	return at + 1
}
