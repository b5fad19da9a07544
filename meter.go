package itrslog

import (
	"github.com/itrslog/itrslog/internal/chain"
	"github.com/itrslog/itrslog/internal/inspect"
	"github.com/itrslog/itrslog/sinks"
)

// A sink that is a stage is a pipeline, and has its items counted as those of a
// Collector's pipeline are: each request that enters is incoming, whether or not
// it is a retry, and each exporter that it reaches counts it as outgoing.

// pipelineInfo is what is known of a destination that is a pipeline.
type pipelineInfo struct {
	is             bool
	name, exporter string
	deferred       bool // some stage answers before the outcome is known
	fansOut        bool // so that its branches report what is outgoing
	copies         int  // how many of its stages may hold a copy of a batch
}

func describePipeline(sink sinks.Sink) (info pipelineInfo) {
	info.exporter = "exporter"
	_, info.is = sink.(interface{ Unwrap() []sinks.Sink })
	eachSink(sink, func(s sinks.Sink) {
		if stage, ok := s.(chain.Stage); ok {
			t := stage.Traits()
			info.deferred, info.fansOut = info.deferred || t.Defers, info.fansOut || t.FansOut
			if t.Copies {
				info.copies++
			}
			if info.name == "" && !info.fansOut {
				info.name = t.Name
			} else if t.Name != "" && info.exporter == "exporter" {
				info.exporter = t.Name
			}
		}
	})
	return info
}

// meterLocked counts the records of one result.
func (w *worker) meterLocked(outgoing bool, component string, r *sinks.Error, records int, deferred bool) {
	c, item := w.plan.cascade, inspect.Item{Outgoing: outgoing, Pipeline: w.dest.pipeline.name, Component: component}
	if item.Pipeline == "" {
		item.Pipeline = w.receiverName()
	}
	count := func(outcome sinks.Outcome, n int) {
		if item.Outcome = outcome.String(); deferred && outcome != sinks.Accepted && outcome != sinks.Discarded {
			item.Outcome = "deferred:" + item.Outcome
		}
		if n > 0 {
			c.items[item] += uint64(n)
		}
	}
	unsent := len(r.Unsent)
	if r.Failed() && r.Unsent == nil {
		unsent = records
	}
	count(r.Outcome, unsent)
	count(sinks.Rejected, r.Rejected)
	count(sinks.Discarded, r.Discarded)
	count(sinks.Accepted, records-unsent-r.Rejected-r.Discarded)
}

func (w *worker) receiverName() string {
	if w.path != nil {
		return "internal_telemetry"
	}
	return "telemetry_channel"
}

func (r *request) meterLocked(result *sinks.Error) {
	w := r.worker
	if info := w.dest.pipeline; info.is {
		deferred := info.deferred || r.returned
		w.meterLocked(false, w.receiverName(), result, r.records, deferred)
		if !info.fansOut {
			w.meterLocked(true, info.exporter, result, r.records, deferred)
		}
	}
}

func (l link) Outgoing(component string, err error, records int) {
	result, c := sinks.Result(err, records), l.w.plan.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.w.dest.pipeline.fansOut {
		l.w.meterLocked(true, component, &result, records, true)
	}
}
