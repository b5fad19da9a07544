// Package otlpjson turns an encoded OTLP request into the JSON form of OTLP.
// That differs from protobuf's own JSON mapping: IDs are hex and enums are numbers.
package otlpjson

import (
	"encoding/base64"
	"encoding/hex"
	"math"
	"strconv"

	"github.com/itrslog/itrslog/internal/render"
	"github.com/itrslog/itrslog/internal/wire"
)

// A field says how to write one protobuf field.
type field struct {
	tag      uint64
	name     string
	kind     kind
	repeated bool
	message  *[]field
}

type kind uint8

const (
	message kind = iota
	text
	number   // 32 bits or fewer
	unsigned // 64 bits, which JSON carries as a string
	signed
	boolean
	double
	hexBytes
	base64Bytes
)

// anyValue is filled in by init, because it contains itself.
var anyValue []field

func init() {
	anyValue = []field{
		{tag: wire.String, name: "stringValue", kind: text},
		{tag: wire.Int, name: "intValue", kind: signed},
		{tag: wire.Bool, name: "boolValue", kind: boolean},
		{tag: wire.Double, name: "doubleValue", kind: double},
		{tag: wire.Bytes, name: "bytesValue", kind: base64Bytes},
		{tag: wire.Array, name: "arrayValue", message: &[]field{{tag: wire.Element, name: "values", repeated: true, message: &anyValue}}},
		{tag: wire.Map, name: "kvlistValue", message: &[]field{{tag: wire.Element, name: "values", repeated: true, message: &keyValue}}},
	}
}

var (
	keyValue = []field{
		{tag: wire.Key, name: "key", kind: text},
		{tag: wire.Value, name: "value", message: &anyValue},
	}
	logRecord = []field{
		{tag: wire.RecordAttribute, name: "attributes", repeated: true, message: &keyValue},
		{tag: wire.RecordTime, name: "timeUnixNano", kind: unsigned},
		{tag: wire.RecordObservedTime, name: "observedTimeUnixNano", kind: unsigned},
		{tag: wire.RecordSeverity, name: "severityNumber", kind: number},
		{tag: wire.RecordSeverityText, name: "severityText", kind: text},
		{tag: wire.RecordBody, name: "body", message: &anyValue},
		{tag: wire.RecordDropped, name: "droppedAttributesCount", kind: number},
		{tag: wire.RecordFlags, name: "flags", kind: number},
		{tag: wire.RecordTraceID, name: "traceId", kind: hexBytes},
		{tag: wire.RecordSpanID, name: "spanId", kind: hexBytes},
		{tag: wire.RecordEventName, name: "eventName", kind: text},
	}
	scopeLogs = []field{
		{tag: wire.ScopeLogsRecord, name: "logRecords", repeated: true, message: &logRecord},
		{tag: wire.SchemaURL, name: "schemaUrl", kind: text},
		{tag: wire.ScopeLogsScope, name: "scope", message: &[]field{
			{tag: wire.ScopeName, name: "name", kind: text},
			{tag: wire.ScopeVersion, name: "version", kind: text},
			{tag: wire.ScopeAttribute, name: "attributes", repeated: true, message: &keyValue},
			{tag: wire.ScopeDropped, name: "droppedAttributesCount", kind: number},
		}},
	}
	request = []field{{tag: wire.RequestResourceLogs, name: "resourceLogs", repeated: true, message: &[]field{
		{tag: wire.ResourceLogsScopeLogs, name: "scopeLogs", repeated: true, message: &scopeLogs},
		{tag: wire.SchemaURL, name: "schemaUrl", kind: text},
		{tag: wire.ResourceLogsResource, name: "resource", message: &[]field{
			{tag: wire.ResourceAttribute, name: "attributes", repeated: true, message: &keyValue},
			{tag: wire.ResourceDropped, name: "droppedAttributesCount", kind: number},
		}},
	}}}
)

// Append appends req, an ExportLogsServiceRequest, as one line of JSON without
// its newline.
func Append(dst, req []byte) []byte { return appendMessage(dst, req, request) }

// appendMessage writes the single fields in one pass. No message has more than
// one repeated field, whose items a second pass gathers.
func appendMessage(dst, msg []byte, fields []field) []byte {
	dst = append(dst, '{')
	start := len(dst)
	var repeated *field
	r := wire.NewReader(msg)
	for r.Next() {
		for i := range fields {
			if f := &fields[i]; f.tag == r.Tag {
				if f.repeated {
					repeated = f
				} else {
					dst = appendValue(appendName(dst, start, f.name), &r, f)
				}
				break
			}
		}
	}
	if repeated != nil {
		dst = appendName(dst, start, repeated.name)
		before := byte('[')
		for r = wire.NewReader(msg); r.Next(); {
			if r.Tag == repeated.tag {
				dst, before = appendValue(append(dst, before), &r, repeated), ','
			}
		}
		dst = append(dst, ']')
	}
	return append(dst, '}')
}

func appendName(dst []byte, objectStart int, name string) []byte {
	if len(dst) > objectStart {
		dst = append(dst, ',')
	}
	return append(append(append(dst, '"'), name...), '"', ':')
}

func appendValue(dst []byte, r *wire.Reader, f *field) []byte {
	switch f.kind {
	case text:
		return render.AppendQuoted(dst, r.Bytes)
	case number:
		return strconv.AppendUint(dst, r.Uint, 10)
	case unsigned:
		return append(strconv.AppendUint(append(dst, '"'), r.Uint, 10), '"')
	case signed:
		return append(strconv.AppendInt(append(dst, '"'), int64(r.Uint), 10), '"')
	case boolean:
		return strconv.AppendBool(dst, r.Uint != 0)
	case double:
		return render.AppendJSONFloat(dst, math.Float64frombits(r.Uint))
	case hexBytes:
		return append(hex.AppendEncode(append(dst, '"'), r.Bytes), '"')
	case base64Bytes:
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), r.Bytes), '"')
	default:
		return appendMessage(dst, r.Bytes, *f.message)
	}
}
