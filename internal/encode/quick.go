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
	if !e.QuickAttr(a) {
		e.attrSlowly(a)
	}
}

// Plain reports whether the options leave short values as they are, which the quick
// path needs.
func (o *Options) Plain() bool { return o.ReplaceAttr == nil && o.Rules == nil && o.ValueLength < 0 }

// Lend makes the Encoder write into buf, from the next Begin. Begin, Trace, Resume,
// End and the Quick methods stay within it if it has room for the header, the prefix
// and 264 bytes more.
func (e *Encoder) Lend(buf []byte) { e.buf = buf }

// QuickMessage is Message, if the quick path can do it. Like the other Quick
// methods, it runs none of the user's code, and reports whether it wrote anything.
func (e *Encoder) QuickMessage(msg string) bool {
	w := e.window()
	if w == nil || len(msg) > quickMessage || !w.put(4, msg) {
		return false
	}
	w[0], w[1], w[2], w[3] = wire.RecordBody, byte(len(msg)+2), wire.String, byte(len(msg))
	e.level.items = e.advance(4 + len(msg))
	return true
}

// QuickEventName is EventName, if the quick path can do it.
func (e *Encoder) QuickEventName(name string) bool {
	w := e.window()
	if w == nil || len(name) > shortText || !w.put(2, name) {
		return false
	}
	w[0], w[1] = wire.RecordEventName, byte(len(name))
	e.level.items = e.advance(2 + len(name))
	return true
}

// QuickAttr is Attr, if the quick path can do it.
func (e *Encoder) QuickAttr(a *slog.Attr) bool {
	w, key := e.window(), a.Key
	if w == nil || uint(len(key)-1) >= quickKey {
		return false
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
		return false
	}
	w[0], w[1], w[2], w[3] = e.level.tag, end-2, wire.Key, byte(len(key))
	w[value-2], w[value-1] = wire.Value, end-value
	e.advance(int(end))
	e.noteKey(hash)
	return true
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
