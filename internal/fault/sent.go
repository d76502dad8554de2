package fault

// Sent is what a user may read of an error, on its way to another replica.
type Sent struct {
	Kind    Kind
	Message string
}

// Send returns nil for nil.
func Send(err error) *Sent {
	if err == nil {
		return nil
	}
	return &Sent{KindOf(err), Message(err)}
}

// Err is the inverse of Send.
func (s *Sent) Err() error {
	if s == nil {
		return nil
	}
	return &Error{Kind: s.Kind, Message: s.Message}
}
