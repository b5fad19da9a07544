package itrslog

import (
	"log/slog"
	"runtime"
	"strings"
	"time"

	"github.com/itrslog/itrslog/internal/bridge"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
)

// This file maps slog's built-in attributes to OTLP: level, time, message and source.

// The levels that OTLP's severities 1 and 24 stand for.
const (
	lowestLevel  slog.Level = -8
	highestLevel slog.Level = 15
)

func severityOf(level slog.Level) uint8 {
	return uint8(min(max(level, lowestLevel), highestLevel) - lowestLevel + 1)
}

// levelNames saves the allocation that slog.Level.String makes for names such as
// INFO+2.
var levelNames = func() (names [highestLevel - lowestLevel + 1]string) {
	for i := range names {
		names[i] = (lowestLevel + slog.Level(i)).String()
	}
	return names
}()

func levelName(level slog.Level) string {
	if i := uint(level - lowestLevel); i < uint(len(levelNames)) {
		return levelNames[i]
	}
	return level.String()
}

// fullHeader begins a record that comes from a bridge, or whose built-in
// attributes pass through ReplaceAttr.
func (e *entry) fullHeader(head *header) {
	opts, f := &e.plan.encoding, &e.foreign
	if !head.foreign {
		*f = bridge.Header{Severity: severityOf(head.level), LevelName: levelName(head.level), NoMessage: head.event}
		if head.event {
			f.EventName = head.message
		}
	}
	at, severity, name := head.time, f.Severity, f.LevelName
	if opts.ReplaceAttr != nil {
		at = e.replacedTime(at)
		severity, name = e.replacedLevel(head.level, severity, name)
	}
	e.severity = severity
	e.Begin(opts, at, head.observed, severity, name)
	if f.EventName != "" {
		e.EventName(f.EventName)
	}
	if c := f.Carried; c != nil && c.Span.TraceID.IsValid() {
		e.Trace(c.Span.TraceID, c.Span.SpanID, byte(c.Span.TraceFlags))
	}

	switch {
	case f.Body != nil:
		e.OpenBody()
		f.Body(&e.Encoder)
		e.CloseBody()
	case f.NoMessage:
	case opts.ReplaceAttr == nil:
		e.Message(head.message)
	default:
		// A bridge may only be lending the message, and ReplaceAttr may keep it.
		if a := encode.Replace(opts, nil, slog.String(slog.MessageKey, strings.Clone(head.message))); a.Key != "" {
			e.OpenBody()
			e.Value("", a.Value)
			e.CloseBody()
		}
	}
}

func (e *entry) replacedTime(at int64) int64 {
	if at == 0 {
		return 0
	}
	switch a := encode.Replace(&e.plan.encoding, nil, slog.Time(slog.TimeKey, time.Unix(0, at))); {
	case a.Key == "":
		return 0
	case a.Value.Kind() == slog.KindTime:
		at, _ = e.plan.cascade.clock.stamp(a.Value.Time())
	}
	return at
}

func (e *entry) replacedLevel(level slog.Level, severity uint8, name string) (uint8, string) {
	switch a := encode.Replace(&e.plan.encoding, nil, slog.Any(slog.LevelKey, level)); {
	case a.Key == "":
		return severity, ""
	case a.Value.Kind() == slog.KindString:
		return severity, a.Value.String()
	case a.Value.Kind() == slog.KindAny:
		if replaced, ok := a.Value.Any().(slog.Level); ok && replaced != level {
			return severityOf(replaced), levelName(replaced)
		}
	}
	return severity, name
}

// A callSite is a source location, decoded and encoded once.
type callSite struct {
	pc uintptr
	slog.Source
	attrs *encode.Prefix
}

// source adds the location of pc.
func (e *entry) source(pc uintptr) {
	site := e.plan.callSite(pc)
	if e.plan.ReplaceAttr == nil {
		e.Resume(site.attrs)
		return
	}
	e.replacedSource(site.Source)
}

// foreignSource adds the location and the stack that a bridged library has found.
func (e *entry) foreignSource(f *bridge.Header) {
	if s := &f.Source; e.plan.ReplaceAttr == nil {
		e.Source(s.File, s.Function, s.Line)
	} else if s.File != "" || s.Function != "" {
		e.replacedSource(slog.Source{File: strings.Clone(s.File), Function: s.Function, Line: s.Line})
	}
	if f.Stack != "" {
		stack := slog.String("code.stacktrace", f.Stack)
		e.Attr(&stack)
	}
}

func (e *entry) replacedSource(source slog.Source) {
	a := encode.Replace(&e.plan.encoding, nil, slog.Any(slog.SourceKey, &source))
	if a.Key == "" {
		return
	}
	if s, ok := a.Value.Any().(*slog.Source); ok && s != nil {
		e.Source(s.File, s.Function, s.Line)
	} else {
		e.Value(a.Key, a.Value)
	}
}

func (p *plan) callSite(pc uintptr) *callSite {
	recent := &p.recentSites[pc>>2%uintptr(len(p.recentSites))]
	if site := recent.Load(); site != nil && site.pc == pc {
		return site
	}
	if site, ok := p.callSites.Load(pc); ok {
		recent.Store(site.(*callSite))
		return site.(*callSite)
	}
	frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	var e encode.Encoder
	e.Reset(&p.encoding, wire.RecordAttribute)
	e.Source(frame.File, frame.Function, frame.Line)
	site := &callSite{pc, slog.Source{Function: frame.Function, File: frame.File, Line: frame.Line}, e.Prefix()}
	p.callSites.Store(pc, site)
	return site
}
