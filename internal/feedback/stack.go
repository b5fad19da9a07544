package feedback

import (
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/itrslog/itrslog/internal/version"
)

// exportPrefixes begin the names of the functions that run only to export logs:
// our calls into sinks, and the goroutines of known exporters and transports.
var exportPrefixes = []string{
	version.Module + ".(*worker).",
	version.Module + ".(*request).",
	version.Module + ".(*destination).",
	version.Module + "/sinks.",
	version.Module + "/sinks/otlphttp.",
	version.Module + "/sinks/otlpgrpc.",
	version.Module + "/sinks/otlpfile.",
	version.Module + "/sinks/otelsdk.",
	"go.opentelemetry.io/otel/sdk/log.",
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/",
	"go.opentelemetry.io/otel/exporters/stdout/stdoutlog.",
	"google.golang.org/grpc/internal/transport.(*http2Client).",
	"google.golang.org/grpc/internal/transport.NewHTTP2Client",
	"google.golang.org/grpc/internal/grpcsync.(*CallbackSerializer).",
	"google.golang.org/grpc.(*addrConn).",
}

// exportPCs caches, for each program counter seen, whether it is in such a function.
var exportPCs sync.Map

func isExportPC(pc uintptr) bool {
	if known, ok := exportPCs.Load(pc); ok {
		return known.(bool)
	}
	frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	is := slices.ContainsFunc(exportPrefixes, func(p string) bool { return strings.HasPrefix(frame.Function, p) })
	exportPCs.Store(pc, is)
	return is
}

// walk calls visit for each frame of the calling goroutine, innermost first,
// until it returns false.
func walk(visit func(pc uintptr) bool) {
	var pcs [64]uintptr
	for skip := 3; ; skip += len(pcs) {
		n := runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			if !visit(pc) {
				return
			}
		}
		if n < len(pcs) {
			return
		}
	}
}

// insideExport reports whether the caller runs on behalf of an export.
func insideExport() (inside bool) {
	walk(func(pc uintptr) bool {
		inside = isExportPC(pc)
		return !inside
	})
	return inside
}

// goroutineRoot identifies the function that the calling goroutine started in.
func goroutineRoot() uintptr {
	var root, exit uintptr
	walk(func(pc uintptr) bool {
		root, exit = exit, pc // the last frame is runtime.goexit
		return true
	})
	if f := runtime.FuncForPC(root); f != nil {
		return f.Entry()
	}
	return root
}
