package jailproto

// FirstUser is the lowest of the host's ids that sandboxes get. Those below it may be accounts.
const FirstUser = 0x7000_0000

// MaxIDs is how many ids a machine has at most. The last of its range owns the agent side's namespaces.
const MaxIDs = RangeSize - 1

// Inside returns the id that a machine has for one of the host's. It needs no record of whose
// range that is in, since all ranges are aligned. An account's id counts as UID, and is not ours.
func Inside(host int) (id int, ours bool) {
	if host >= ImageIDs {
		return (host - ImageIDs) % RangeSize, true
	}
	return UID, host >= FirstUser
}
