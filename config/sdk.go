package config

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	"go.opentelemetry.io/otel/sdk/resource"

	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/version"
	"github.com/itrslog/itrslog/internal/yamlconf"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/otelsdk"
)

type sdk struct {
	Processors []sdkProcessor `key:"processors" doc:"The processors of the SDK. Each gets every record."`
}

type sdkProcessor struct {
	yamlconf.OneOf
	Batch  *sdkBatch  `key:"batch" doc:"The SDK's batch processor."`
	Simple *sdkSimple `key:"simple" doc:"The SDK's simple processor, which exports each record alone."`
}

type sdkSimple struct {
	Exporter *exporter `key:"exporter" doc:"Where the records go; OTLP over gRPC to localhost by default."`
}

type sdkBatch struct {
	sdkSimple
	ScheduleDelay      millis `key:"schedule_delay" doc:"The processor's interval. A plain number is milliseconds."`
	ExportTimeout      millis `key:"export_timeout" doc:"The limit on one export. A plain number is milliseconds."`
	MaxQueueSize       int    `key:"max_queue_size" doc:"The records that its queue holds."`
	MaxExportBatchSize int    `key:"max_export_batch_size" doc:"The records of one export."`
}

// sdk returns a sink for the processors. Each has a provider of its own, so that
// the failure of one is retried without sending anything twice to another.
func (l *loader) sdk(processors []sdkProcessor) sinks.Sink {
	var all []sinks.Sink
	for _, p := range processors {
		simple := p.Simple
		if p.Batch != nil {
			simple = &p.Batch.sdkSimple
		}
		if simple == nil {
			continue // the decoder has reported why
		}
		if sink := l.exporter(cmp.Or(simple.Exporter, &exporter{GRPC: new(otlpGRPC)})); sink != nil {
			all = append(all, &sdkSink{batch: p.Batch, resource: attrs(l.logs.Resource), exporter: &sdkExporter{sink: sink}})
		}
	}
	return fanOut(all)
}

// An sdkSink feeds a real provider. It makes that at the first export, since a
// batch processor starts a goroutine.
type sdkSink struct {
	batch    *sdkBatch // nil for the simple processor
	resource []slog.Attr
	exporter *sdkExporter

	mu       sync.Mutex // guards the rest
	sink     sinks.Sink
	provider *sdklog.LoggerProvider
}

func (s *sdkSink) Unwrap() []sinks.Sink { return []sinks.Sink{s.exporter.sink} }

func (s *sdkSink) Export(ctx context.Context, b sinks.Batch) error {
	s.mu.Lock()
	var err error
	if s.sink == nil {
		err = s.startLocked()
	}
	sink := s.sink
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return sink.Export(ctx, b)
}

func (s *sdkSink) startLocked() (err error) {
	var processor sdklog.Processor = sdklog.NewSimpleProcessor(s.exporter)
	flushEvery := 1
	if b := s.batch; b != nil {
		queue := cmp.Or(b.MaxQueueSize, 2048)
		flushEvery = min(queue, cmp.Or(b.MaxExportBatchSize, 512))
		processor = sdklog.NewBatchProcessor(s.exporter,
			sdklog.WithMaxQueueSize(queue), sdklog.WithExportMaxBatchSize(flushEvery),
			sdklog.WithExportInterval(cmp.Or(time.Duration(b.ScheduleDelay), time.Second)),
			sdklog.WithExportTimeout(cmp.Or(time.Duration(b.ExportTimeout), 30*time.Second)))
	}
	kvs := []attribute.KeyValue{attribute.String("service.version", version.Program())}
	kvs = append(kvs, resource.Default().Attributes()...)
	for _, a := range s.resource {
		kvs = append(kvs, attribute.KeyValue{Key: attribute.Key(a.Key), Value: otelScalar(a.Value)})
	}
	s.provider = sdklog.NewLoggerProvider(sdklog.WithProcessor(processor), sdklog.WithResource(resource.NewSchemaless(kvs...)),
		sdklog.WithAttributeCountLimit(-1), sdklog.WithAttributeValueLengthLimit(-1)) // the handler has applied its own
	s.sink, err = otelsdk.New(otelsdk.Config{Provider: checkedProvider{s.provider, s.exporter}, FlushEvery: flushEvery})
	return err
}

func otelScalar(v slog.Value) attribute.Value {
	switch v.Kind() {
	case slog.KindInt64:
		return attribute.Int64Value(v.Int64())
	case slog.KindFloat64:
		return attribute.Float64Value(v.Float64())
	case slog.KindBool:
		return attribute.BoolValue(v.Bool())
	default:
		return attribute.StringValue(v.String())
	}
}

// Flush returns nil, since each export ends with a flush of the provider.
func (*sdkSink) Flush(context.Context) error { return nil }

func (s *sdkSink) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	provider := s.provider
	s.mu.Unlock()
	var err error
	if provider != nil {
		err = provider.Shutdown(ctx)
	}
	if chain.Claim(ctx, s.exporter.sink) {
		err = errors.Join(err, s.exporter.sink.Shutdown(ctx))
	}
	return err
}

// A checkedProvider reports, from ForceFlush, what became of every record since
// the last. The SDK alone reports only the exports that the flush itself made.
type checkedProvider struct {
	*sdklog.LoggerProvider
	exporter *sdkExporter
}

func (p checkedProvider) ForceFlush(ctx context.Context) error {
	err := p.LoggerProvider.ForceFlush(ctx)
	if result := p.exporter.takeResult(); err == nil {
		return result
	}
	return err
}
