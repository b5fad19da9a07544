package itrslog

import (
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/otelenv"
	"github.com/itrslog/itrslog/internal/version"
	"github.com/itrslog/itrslog/internal/wire"
)

// A resource is the encoded attributes that all of a handler's records share.
type resource struct{ attrs *encode.Prefix }

// resourceOptions leaves a resource exempt from the limits on attributes.
func resourceOptions() *encode.Options {
	return &encode.Options{RecordBytes: 1 << 20, AttrCount: math.MaxInt, ValueLength: -1, Depth: 64}
}

func newResource(attrs []slog.Attr) resource {
	var e encode.Encoder
	e.Reset(resourceOptions(), wire.ResourceAttribute)
	service := "unknown_service"
	if path, err := os.Executable(); err == nil {
		service += ":" + filepath.Base(path)
	}
	e.String("service.name", service)
	e.String("service.version", version.Program())
	e.String("telemetry.sdk.language", "go")
	e.String("telemetry.sdk.name", version.Module)
	e.String("telemetry.sdk.version", version.Library())

	var env otelenv.Reader
	for _, pair := range env.Resource() {
		e.String(pair.Key, pair.Value)
	}
	env.Report()
	for i := range attrs {
		e.Attr(&attrs[i])
	}
	return resource{e.Prefix()}
}

// head returns the start of a ResourceLogs, for a core or for no core.
func (r resource) head(id core.ID, hasCore bool) []byte {
	var e encode.Encoder
	e.Reset(resourceOptions(), wire.ResourceAttribute)
	e.Resume(r.attrs)
	if hasCore {
		e.Int(wire.CoreKey, int64(id))
	}
	return slices.Clip(wire.AppendField(nil, wire.ResourceLogsResource, e.Attrs()))
}

// A scope is an instrumentation scope. It is immutable.
type scope struct {
	name string
	head []byte // the start of a ScopeLogs
}

const (
	maxScopeName = 512
	maxScopeHead = 1024
)

func newScope(name string) *scope {
	name, _ = encode.Clip(name, maxScopeName)
	return &scope{name, wire.AppendField(nil, wire.ScopeLogsScope, wire.AppendField(nil, wire.ScopeName, name))}
}
