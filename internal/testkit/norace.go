//go:build !race

package testkit

// Race reports whether the race detector is on, which makes allocation counts
// meaningless.
const Race = false
