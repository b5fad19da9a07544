package feedback

import (
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/itrslog/itrslog/internal/version"
)

// exportPrefixes begin the names of the functions that run only to export logs:
// our calls into sinks, and the goroutines of known exporters.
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
}

// transportPrefixes begin the names of the functions of a gRPC connection, which may
// be that of an exporter. They also call the program's own credentials and handlers,
// so they count only for what gRPC itself logs.
var transportPrefixes = []string{
	"google.golang.org/grpc/internal/transport.(*http2Client).",
	"google.golang.org/grpc/internal/transport.NewHTTP2Client",
	"google.golang.org/grpc/internal/grpcsync.(*CallbackSerializer).",
	"google.golang.org/grpc.(*addrConn).",
}

var grpcLogPrefixes = []string{"google.golang.org/grpc/grpclog", "google.golang.org/grpc/internal/grpclog"}

// launcherPrefixes begin the names of the functions that start anyone's goroutines.
var launcherPrefixes = []string{"runtime.", "sync.", "golang.org/x/sync/"}

// A frameKind is a set of bits that say which of those lists a function is in.
type frameKind uint8

const (
	inExport frameKind = 1 << iota
	inTransport
	inGRPCLog
	inLauncher
)

var frameKinds sync.Map // program counter to frameKind

func kindOf(pc uintptr) (kind frameKind) {
	if known, ok := frameKinds.Load(pc); ok {
		return known.(frameKind)
	}
	frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	for bit, prefixes := range [...][]string{exportPrefixes, transportPrefixes, grpcLogPrefixes, launcherPrefixes} {
		if slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(frame.Function, p) }) {
			kind |= 1 << bit
		}
	}
	frameKinds.Store(pc, kind)
	return kind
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
	var seen frameKind
	walk(func(pc uintptr) bool {
		seen |= kindOf(pc)
		inside = seen&inExport != 0 || seen&inTransport != 0 && seen&inGRPCLog != 0
		return !inside
	})
	return inside
}

// goroutineRoot identifies the program's function that the calling goroutine started in.
func goroutineRoot() (root uintptr) {
	walk(func(pc uintptr) bool {
		if kindOf(pc)&inLauncher == 0 {
			root = pc
		}
		return true
	})
	if f := runtime.FuncForPC(root); f != nil {
		return f.Entry()
	}
	return root
}
