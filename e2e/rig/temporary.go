//go:build linux

package rig

// Patience is Timeout.
const Patience = Timeout
