package itrslog_test

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"go.opentelemetry.io/otel/trace"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/core"
	"github.com/itrslog/itrslog/itrslogtest"
	"github.com/itrslog/itrslog/sinks"
)

func Example() {
	var sink itrslogtest.Recorder // in a program, a sink from package otlphttp
	logger := itrslog.New(itrslog.Config{Sink: &sink})
	logger.Info("order placed", "items", 3, slog.Group("user", "id", "u1"))
	if err := itrslog.Shutdown(context.Background()); err != nil {
		fmt.Println(err)
	}

	r := sink.Records()[0]
	fmt.Println(r.SeverityText, r.Message(), r.Attrs)
	// Output: INFO order placed map[items:3 user:map[id:u1]]
}

func ExampleHandler_Component() {
	ctx := context.Background()
	var sink itrslogtest.Recorder
	h, err := itrslog.NewHandler(itrslog.Config{CoreSink: func(core.ID) sinks.Sink { return &sink }})
	if err != nil {
		panic(err)
	}
	c := h.Component(3, "receiver.otlp.0")
	c.Event(ctx, slog.LevelInfo, "batch.received", slog.Int("items", 64))
	if err := h.Shutdown(ctx); err != nil {
		fmt.Println(err)
	}

	r := sink.Records()[0]
	fmt.Println(r.Resource["core.id"], r.Scope, r.EventName, r.Attrs)
	fmt.Println(h.Stats().Cores[3].Delivered, "delivered")
	// Output:
	// 3 receiver.otlp.0 batch.received map[items:64]
	// 1 delivered
}

// Levels decide what is logged, and never touch a context. The core and the trace
// reach a worker although logging was off, and the span unsampled, at the start.
func ExampleHandler_SetLevels() {
	var sink itrslogtest.Recorder
	h, err := itrslog.NewHandler(itrslog.Config{Sink: &sink, Levels: "off"})
	if err != nil {
		panic(err)
	}
	logger, jobs := slog.New(h), make(chan context.Context)
	var pool sync.WaitGroup
	pool.Go(func() {
		for ctx := range jobs {
			logger.InfoContext(ctx, "job done")
		}
	})

	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{15: 1}, SpanID: trace.SpanID{7: 2}})
	ctx := trace.ContextWithSpanContext(core.NewContext(context.Background(), 2), span)
	logger.InfoContext(ctx, "job accepted")
	if err := h.SetLevels("info"); err != nil {
		panic(err)
	}
	jobs <- context.WithoutCancel(ctx)
	close(jobs)
	pool.Wait()
	if err := h.Shutdown(context.Background()); err != nil {
		fmt.Println(err)
	}

	for _, r := range sink.Records() {
		fmt.Println(r.Message(), r.Resource["core.id"], r.SpanID)
	}
	// Output: job done 2 0000000000000002
}
