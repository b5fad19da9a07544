package sinks

import "time"

// A RetryPolicy says how often and for how long a failed batch is tried again.
// The zero value is the default policy.
type RetryPolicy struct {
	// MaxAttempts limits the attempts, the first included; 0 is no limit.
	MaxAttempts int
	// InitialInterval is the first wait; 0 is 200 ms. Each wait is twice the
	// one before, and is varied by up to a quarter either way.
	InitialInterval time.Duration
	// MaxInterval limits the wait; 0 is 10 s.
	MaxInterval time.Duration
	// MaxElapsed is how long a batch may keep failing; 0 is 5 minutes. A
	// receiver that asks for a longer wait than this is ignored.
	MaxElapsed time.Duration
}
