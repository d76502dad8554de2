package workspace

// Awake counts the ready sandboxes that this gateway has a link to.
func (m *Manager) Awake() (count int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.slots {
		if s.run != nil {
			count++
		}
	}
	return count
}
