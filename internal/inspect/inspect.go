// Package inspect is the way from packages metrics and admin into a handler. It
// shows them more than Stats does, without the handler exporting it for good.
package inspect

import (
	"log/slog"
	"time"
)

// Of returns the View of an *itrslog.Handler. Package itrslog sets it, once.
var Of func(handler slog.Handler) View

// A View shows the inside of a handler.
type View interface {
	// Snapshot returns the state now.
	Snapshot() Snapshot
	// Observe starts calling the functions of o that are not nil, until stop.
	Observe(o *Observer) (stop func())
}

// An Observer is told of events as they happen.
type Observer struct {
	// Export is called after each export, off the logging goroutine.
	Export func(took time.Duration, outcome string)
	// Record is called in each log call, with bytes that are valid only until it
	// returns. It must not log, or wait.
	Record func(resource, scope, record []byte)
}

// A Snapshot is the state of a handler's queues and pipelines.
type Snapshot struct {
	Service string

	Queues              []Queue
	Memory, MemoryLimit int
	Spool, SpoolLimit   int64 // 0 and 0 with no spool
	InFlight            int   // records
	ConsoleRecords      int   // that wait to be printed
	LastError           string
	LastErrorAt         time.Time
	Outcomes            map[string]uint64 // of the records that have ended; see Item
	LossReports         uint64            // delivered; Stats leaves them out
	Exported            map[string]uint64 // the same, of those that were handed to a sink
	Items               map[Item]uint64
}

// The tiers that have queues.
const (
	ITR        = "itr"
	Overflow   = "overflow"
	Subscriber = "subscriber"
)

// A Queue is one core's batches in one tier.
type Queue struct {
	Tier     string `json:"tier"`
	Core     int    `json:"core"` // -1 for the subscriber queue
	Batches  int    `json:"batches"`
	Capacity int    `json:"capacity"`
	Shared   bool   `json:"shared"`  // the capacity is for all cores together
	Spooled  int    `json:"spooled"` // batches that are on disk alone, and take none of it
	Records  int    `json:"records"`
	Sent     uint64 `json:"sent"` // records that it has delivered, ever
}

// An Item names one count of a pipeline. Outcome is the name of a sinks.Outcome,
// perhaps after "deferred:".
type Item struct {
	Outgoing                     bool
	Pipeline, Component, Outcome string
}
