package itrslog

import "time"

// Health says whether records are getting through.
type Health struct {
	OK bool
	// Reason says what is wrong, for a person to read; "" if nothing is.
	Reason string
	// Since is when it began.
	Since time.Time
}

const (
	// slowExport is how long a sink may take to answer before that is a fault.
	slowExport = 5 * time.Second
	// lossMemory is how long a lack of room counts against health.
	lossMemory = 10 * time.Second
)

// Health reports whether records are getting through, and if not, why and since
// when. It goes by what has happened, and sends nothing to find out.
func (h *Handler) Health() Health {
	c := h.cascade
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.exit.shutDown != nil {
		return Health{Reason: "the handler is shut down", Since: c.exit.shutDownAt}
	}
	for _, d := range c.destinations {
		if !d.failingSince.IsZero() {
			return Health{Reason: "export is failing: " + d.lastError.text, Since: d.failingSince}
		}
		if !d.rejectingSince.IsZero() {
			return Health{Reason: "the receiver rejects every record", Since: d.rejectingSince}
		}
	}
	for b := c.live.oldest; b != nil; b = b.newer {
		if r := b.request; r != nil && !r.returned && time.Since(r.taken) > slowExport {
			return Health{Reason: "a sink has not answered", Since: r.taken}
		}
	}
	if c.console.stalled(c.open.Console.StallTimeout) {
		return Health{Reason: "the console is stalled", Since: c.console.writingSince}
	}
	if l := &c.losses; !l.last.IsZero() && time.Since(l.last) < lossMemory {
		return Health{Reason: "records come faster than the sink takes them", Since: l.since}
	}
	return Health{OK: true}
}
