package itrslog

import (
	"log/slog"
	"runtime"
	"time"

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

// replacedHeader begins a record whose built-in attributes pass through ReplaceAttr.
func (e *entry) replacedHeader(head *header) {
	opts := &e.plan.encoding
	at := head.time
	if at != 0 {
		if a := encode.Replace(opts, nil, slog.Time(slog.TimeKey, time.Unix(0, at))); a.Key == "" {
			at = 0
		} else if a.Value.Kind() == slog.KindTime {
			at, _ = e.plan.cascade.clock.stamp(a.Value.Time())
		}
	}

	level, name := head.level, levelName(head.level)
	switch a := encode.Replace(opts, nil, slog.Any(slog.LevelKey, level)); {
	case a.Key == "":
		name = ""
	case a.Value.Kind() == slog.KindString:
		name = a.Value.String()
	case a.Value.Kind() == slog.KindAny:
		if replaced, ok := a.Value.Any().(slog.Level); ok {
			level, name = replaced, levelName(replaced)
		}
	}
	e.severity = severityOf(level)
	e.Begin(opts, at, head.observed, e.severity, name)

	if head.event {
		e.EventName(head.message)
	} else if a := encode.Replace(opts, nil, slog.String(slog.MessageKey, head.message)); a.Key != "" {
		e.OpenBody()
		e.Value("", a.Value)
		e.CloseBody()
	}
}

// A callSite is a source location, decoded and encoded once.
type callSite struct {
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
	source := site.Source // ReplaceAttr may change it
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
	if site, ok := p.callSites.Load(pc); ok {
		return site.(*callSite)
	}
	frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	var e encode.Encoder
	e.Reset(&p.encoding, wire.RecordAttribute)
	e.Source(frame.File, frame.Function, frame.Line)
	site := &callSite{slog.Source{Function: frame.Function, File: frame.File, Line: frame.Line}, e.Prefix()}
	p.callSites.Store(pc, site)
	return site
}
