package itrslog

import (
	"context"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// After slog.SetDefault, log.Fatal is an ordinary record followed by os.Exit.
// Only the stack tells, so each call site has its stack looked at once.

// exitDeadline is how long a program that is about to die waits for its sinks.
const exitDeadline = 2 * time.Second

func (c *cascade) flushBeforeExit() {
	ctx, cancel := context.WithTimeout(context.Background(), exitDeadline)
	defer cancel()
	_ = c.flush(ctx) // what was not sent is on the console, and nobody is left to tell
}

// Caches of facts about the program's code.
var (
	ordinaryPCs  [1024]atomic.Uintptr // call sites that are not log.Fatal; a quick front for fatalSites
	fatalSites   sync.Map             // a record's program counter to whether it calls log.Fatal
	fatalFrames  sync.Map             // any program counter to whether it lies in log.Fatal
	loggerFrames sync.Map             // the same, for slog.Logger
)

// isFatal reports whether r comes from log.Fatal or log.Panic, or their variants.
func isFatal(r *slog.Record) bool {
	return (r.PC == 0 || ordinaryPCs[r.PC>>2%1024].Load() != r.PC) && isFatalSlowly(r.PC, r.NumAttrs())
}

func isFatalSlowly(pc uintptr, attrs int) bool {
	if pc == 0 {
		// Package log adds no attribute, though a handler on the way may add a few.
		return attrs < 3 && calledByFatal(5)
	}
	fatal, ok := fatalSites.Load(pc)
	if !ok {
		fatal = calledByFatal(5)
		fatalSites.Store(pc, fatal)
	}
	if !fatal.(bool) {
		ordinaryPCs[pc>>2%1024].Store(pc)
	}
	return fatal.(bool)
}

// askedByFatal reports whether log.Fatal is behind a call to Handler.Enabled. One
// frame rules out a slog.Logger, which is by far the most common caller.
func askedByFatal() bool {
	var pc [1]uintptr
	runtime.Callers(3, pc[:])
	direct, ok := loggerFrames.Load(pc[0])
	if !ok {
		frame, _ := runtime.CallersFrames([]uintptr{pc[0]}).Next()
		direct = strings.HasPrefix(frame.Function, "log/slog.(*Logger).")
		loggerFrames.Store(pc[0], direct)
	}
	return !direct.(bool) && calledByFatal(4)
}

// calledByFatal looks at the stack, after skipping the frames up to the handler's method.
func calledByFatal(skip int) bool {
	var pcs [16]uintptr
	for _, pc := range pcs[:runtime.Callers(skip, pcs[:])] {
		inside, ok := fatalFrames.Load(pc)
		if !ok {
			frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
			name := strings.Replace(frame.Function, "(*Logger).", "", 1)
			// A closure in those functions only formats their arguments.
			inside = (strings.HasPrefix(name, "log.Fatal") || strings.HasPrefix(name, "log.Panic")) && !strings.Contains(name, ".func")
			fatalFrames.Store(pc, inside)
		}
		if inside.(bool) {
			return true
		}
	}
	return false
}

// panicking reports whether the caller was deferred, and runs because of a panic.
func panicking() bool {
	var pcs [32]uintptr
	for frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])]); ; {
		frame, more := frames.Next()
		if frame.Function == "runtime.gopanic" || !more {
			return more
		}
	}
}
