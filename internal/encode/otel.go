package encode

import "go.opentelemetry.io/otel/attribute"

// OTel writes a value of the OpenTelemetry API.
func (e *Encoder) OTel(key string, v attribute.Value) {
	switch v.Type() {
	case attribute.STRING:
		e.String(key, v.AsString())
	case attribute.INT64:
		e.Int(key, v.AsInt64())
	case attribute.FLOAT64:
		e.Float(key, v.AsFloat64())
	case attribute.BOOL:
		e.Bool(key, v.AsBool())
	case attribute.BYTESLICE:
		e.Bytes(key, v.AsByteSlice())
	case attribute.STRINGSLICE:
		array(e, key, v.AsStringSlice(), (*Encoder).String)
	case attribute.INT64SLICE:
		array(e, key, v.AsInt64Slice(), (*Encoder).Int)
	case attribute.FLOAT64SLICE:
		array(e, key, v.AsFloat64Slice(), (*Encoder).Float)
	case attribute.BOOLSLICE:
		array(e, key, v.AsBoolSlice(), (*Encoder).Bool)
	case attribute.SLICE:
		array(e, key, v.AsSlice(), (*Encoder).OTel)
	case attribute.MAP:
		e.OpenMap(key)
		for _, kv := range v.AsMap() {
			if e.Full() {
				break
			}
			e.OTel(string(kv.Key), kv.Value)
		}
		e.Close()
	default:
		e.Empty(key)
	}
}

func array[T any](e *Encoder, key string, values []T, write func(*Encoder, string, T)) {
	e.OpenArray(key)
	for i := 0; i < len(values) && !e.Full(); i++ {
		write(e, "", values[i])
	}
	e.Close()
}
