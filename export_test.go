package itrslog

// MemoryInUse returns the bytes that count towards the cap of h.
func MemoryInUse(h *Handler) int {
	h.cascade.mu.Lock()
	defer h.cascade.mu.Unlock()
	return h.cascade.memory.used
}

// Miscount makes h count a record that nobody logged.
func Miscount(h *Handler) {
	h.cascade.mu.Lock()
	defer h.cascade.mu.Unlock()
	h.cascade.shared.received++
}
