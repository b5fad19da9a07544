// Package otelsdk hands batches to a LoggerProvider of the OpenTelemetry SDK, so
// that its processors and exporters see them.
//
// Each record keeps its times, severity, body, event name, attributes, scope and
// trace context. The resource is the provider's, so the core's ID becomes the
// record's attribute core.id.
//
// A record counts as delivered when the provider has taken it and a ForceFlush
// after that has returned no error. The SDK sends the errors of some exports to
// its own error handler instead, and then this sink cannot know of them. Nothing
// is retried here; the SDK's exporters have retries of their own.
package otelsdk

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"go.opentelemetry.io/otel/log"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	"google.golang.org/protobuf/proto"

	"github.com/itrslog/itrslog/sinks"
)

// A Provider is what the sink needs of the SDK's *LoggerProvider.
type Provider interface {
	log.LoggerProvider
	ForceFlush(ctx context.Context) error
	Shutdown(ctx context.Context) error
}

// Config configures the sink.
type Config struct {
	// Provider receives the records.
	Provider Provider
	// FlushEvery is how many records go between two flushes of the provider; the
	// default is 256. The SDK's batch processor drops records without a word when
	// its queue is full, so keep this below the size of that queue. Below its
	// batch size, every export happens in a flush, which reports its error.
	FlushEvery int
	// ShutdownProvider makes the sink's Shutdown shut the provider down.
	ShutdownProvider bool
}

type sink struct {
	cfg  Config
	turn chan struct{} // one export at a time, or together they could fill the queue
}

// New returns a sink. Use one for each provider, and share it among cores.
func New(cfg Config) (sinks.Sink, error) {
	if cfg.Provider == nil {
		return nil, errors.New("otelsdk: the provider is nil")
	}
	if cfg.FlushEvery < 0 {
		return nil, errors.New("otelsdk: FlushEvery must not be negative")
	}
	cfg.FlushEvery = cmp.Or(cfg.FlushEvery, 256)
	return &sink{cfg, make(chan struct{}, 1)}, nil
}

func (s *sink) Export(ctx context.Context, b sinks.Batch) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return &sinks.Error{Outcome: sinks.Timeout, Err: fmt.Errorf("otelsdk: %w", context.Cause(ctx))}
	}
	var data logspb.LogsData
	if err := proto.Unmarshal(b.Data, &data); err != nil {
		return fmt.Errorf("otelsdk: %w", err)
	}
	emitted, flushed := 0, 0
	for _, rl := range data.GetResourceLogs() {
		core := coreOf(rl)
		for _, sl := range rl.GetScopeLogs() {
			logger := loggerFor(s.cfg.Provider, sl)
			for _, lr := range sl.GetLogRecords() {
				logger.Emit(withTrace(ctx, lr), convertRecord(lr, core))
				if emitted++; emitted-flushed < s.cfg.FlushEvery && emitted != b.Records {
					continue
				}
				if err := s.cfg.Provider.ForceFlush(ctx); err != nil {
					return unsentFrom(flushed, b.Records, err)
				}
				flushed = emitted
			}
		}
	}
	return nil
}

// unsentFrom returns a final failure of the records from first on.
func unsentFrom(first, records int, err error) error {
	result := &sinks.Error{Final: true, Err: fmt.Errorf("otelsdk: %w", err)}
	for i := first; i < records; i++ {
		result.Unsent = append(result.Unsent, i)
	}
	return result
}

// Flush returns nil, since each export ends with a flush of the provider.
func (*sink) Flush(context.Context) error { return nil }

func (s *sink) Shutdown(ctx context.Context) error {
	if s.cfg.ShutdownProvider {
		return s.cfg.Provider.Shutdown(ctx)
	}
	return nil
}
