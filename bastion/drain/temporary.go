package drain

// Seat is Activity.
type Seat = Activity

// Refusal is Err.
func (d *Drain) Refusal() error { return d.Err() }
