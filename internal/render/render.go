// Package render turns encoded OTLP records into console lines, one line for
// each record, without allocating.
package render

import (
	"io"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/itrslog/itrslog/internal/wire"
)

// DefaultScope is the scope of records that name none. Lines leave it out.
const DefaultScope = "github.com/itrslog/itrslog"

// ChunkSize is how much of a batch goes into one write. A pipe writes this much
// atomically, so lines from several writers do not mix.
const ChunkSize = 4096

// A Renderer formats lines. It is not safe for concurrent use.
type Renderer struct {
	JSON  bool
	Color bool

	path []byte // the keys that lead to the value being written

	// The formatted parts of the last timestamp, which the next often shares.
	second     int64
	date, zone []byte
}

// An Origin is what a line shows of a record's resource and scope.
type Origin struct {
	Core    int64
	HasCore bool
	Scope   []byte
}

// Follow updates o for the record at c.
func (o *Origin) Follow(c *wire.Cursor) {
	if c.NewResource {
		o.Core, o.HasCore = wire.Core(c.Resource)
	}
	if c.NewScope {
		o.SetScope(c.Scope)
	}
}

// SetScope takes the scope from the head of a ScopeLogs.
func (o *Origin) SetScope(head []byte) {
	if o.Scope = wire.Find(wire.Find(head, wire.ScopeLogsScope), wire.ScopeName); string(o.Scope) == DefaultScope {
		o.Scope = nil
	}
}

// Line appends the line for an encoded LogRecord, with its newline.
func (r *Renderer) Line(dst []byte, o *Origin, record []byte) []byte {
	var rec wire.Record
	rec.Parse(record)
	if r.JSON {
		return r.jsonLine(dst, o, &rec)
	}
	return r.textLine(dst, o, &rec)
}

// appendTime appends the local time in RFC 3339 form, with milliseconds.
func (r *Renderer) appendTime(dst []byte, unixNano uint64) []byte {
	sec, ms := int64(unixNano/1e9), unixNano%1e9/1e6
	if sec != r.second || r.date == nil {
		t := time.Unix(sec, 0)
		r.second = sec
		r.date = t.AppendFormat(r.date[:0], "2006-01-02T15:04:05")
		r.zone = t.AppendFormat(r.zone[:0], "Z07:00")
	}
	dst = append(append(dst, r.date...), '.', '0'+byte(ms/100), '0'+byte(ms/10%10), '0'+byte(ms%10))
	return append(dst, r.zone...)
}

var severityNames = [...]string{"TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL"}

// appendSeverityName appends the short name that OTLP gives to a severity.
func appendSeverityName(dst []byte, severity int) []byte {
	if severity < 1 || severity > 4*len(severityNames) {
		return append(dst, '-')
	}
	dst = append(dst, severityNames[(severity-1)/4]...)
	if step := (severity - 1) % 4; step > 0 {
		dst = strconv.AppendInt(dst, int64(step+1), 10)
	}
	return dst
}

// UseColor reports whether w is a terminal on which colour is welcome.
func UseColor(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return false
	}
	if runtime.GOOS == "windows" && os.Getenv("WT_SESSION") == "" {
		return false // the old console shows escape codes as text
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
