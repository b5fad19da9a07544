package itrslog

import (
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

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

func newResource(attrs []slog.Attr, rules *encode.Rules) resource {
	var e encode.Encoder
	opts := resourceOptions()
	opts.Rules = rules
	e.Reset(opts, wire.ResourceAttribute)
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

// service returns the value of service.name.
func (r resource) service() string {
	for attrs := wire.NewReader(wire.Find(r.head(0, false), wire.ResourceLogsResource)); attrs.Next(); {
		if key, value := wire.KeyValue(attrs.Bytes); string(key) == "service.name" {
			return string(wire.Find(value, wire.String))
		}
	}
	return ""
}

// A scope is an instrumentation scope.
type scope struct {
	name  string
	head  []byte                     // the start of a ScopeLogs
	level atomic.Pointer[scopeLevel] // a cache
}

const (
	maxScopeName = 512
	maxScopeHead = 2048
)

func newScope(name string) *scope {
	name, _ = encode.Clip(name, maxScopeName)
	return &scope{name: name, head: wire.AppendField(nil, wire.ScopeLogsScope, wire.AppendField(nil, wire.ScopeName, name))}
}

// newFullScope is newScope with the fields that only the OpenTelemetry API sets.
func newFullScope(name, version, schemaURL string, attrs func(*encode.Encoder)) *scope {
	const maxText = 200
	s := newScope(name)
	fields := wire.AppendField(nil, wire.ScopeName, s.name)
	if version, _ = encode.Clip(version, maxText); version != "" {
		fields = wire.AppendField(fields, wire.ScopeVersion, version)
	}
	var e encode.Encoder
	e.Reset(&encode.Options{RecordBytes: maxScopeHead / 2, AttrCount: math.MaxInt, ValueLength: -1, Depth: 64}, wire.ScopeAttribute)
	attrs(&e)
	fitted, dropped := e.FittedAttrs()
	if fields = append(fields, fitted...); dropped > 0 {
		fields = wire.AppendVarint(append(fields, wire.ScopeDropped), uint64(dropped))
	}
	s.head = wire.AppendField(nil, wire.ScopeLogsScope, fields)
	if schemaURL, _ = encode.Clip(schemaURL, maxText); schemaURL != "" {
		s.head = wire.AppendField(s.head, wire.SchemaURL, schemaURL)
	}
	return s
}
