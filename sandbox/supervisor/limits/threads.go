//go:build linux

// Package limits keeps the supervisor alive when the processes of its sandbox use up what they share with it.
package limits

import (
	"runtime"
	"sync"
)

// ReserveThreads starts n threads. Go ends a program that cannot start a thread, as in a pod at its limit
// of processes, but it keeps each one that it has started, and uses an idle one first.
func ReserveThreads(n int) {
	var started, released sync.WaitGroup
	started.Add(n)
	for range n {
		released.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			started.Done()
			started.Wait()
		})
	}
	released.Wait()
}
