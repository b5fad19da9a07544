package itrslog

// MemoryInUse returns the bytes that count towards the cap of h.
func MemoryInUse(h *Handler) int {
	h.cascade.mu.Lock()
	defer h.cascade.mu.Unlock()
	return h.cascade.memory.used
}
