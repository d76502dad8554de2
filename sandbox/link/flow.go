package link

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	// bulkFlow is how many bytes within flowPeriod count as a bulk transfer.
	bulkFlow   = 16 << 20
	flowPeriod = time.Second
	// bulkHeap is how much garbage may then collect in a heap that is smaller than this.
	bulkHeap = 32 << 20
	// bulkProcessors is more than a transfer keeps busy. The runtime hears of a keystroke only on a thread
	// that has nothing else to do, and the kernel runs such a thread first.
	bulkProcessors = 8
	// The runtime's defaults.
	usualGCPercent = 100
	minHeap        = 4 << 20
)

// flow tunes the runtime for the length of a bulk transfer. x/crypto allocates every packet
// that it reads, so a small heap would otherwise be collected hundreds of times a second.
type flow struct {
	bytes           atomic.Int64 // in this period
	running         atomic.Bool  // a period's end is timed
	tuned           atomic.Bool
	singleProcessor atomic.Bool // see UseOneProcessor
}

// traffic counts for the whole process, since the runtime's settings are global.
var traffic flow

// UseOneProcessor is for a process that does little but carry its links. With a second
// processor, each packet's way through x/crypto's goroutines wakes a thread that finds nothing
// to do. It gets more only during a bulk transfer, behind which a keystroke would wait.
func UseOneProcessor() {
	traffic.singleProcessor.Store(true)
	runtime.GOMAXPROCS(1)
}

func (f *flow) record(n int) {
	if f.bytes.Add(int64(n)) > bulkFlow && !f.tuned.Swap(true) {
		f.tuneForBulk()
	}
	if !f.running.Load() && !f.running.Swap(true) {
		time.AfterFunc(flowPeriod, f.endPeriod)
	}
}

func (f *flow) endPeriod() {
	if f.bytes.Swap(0) > bulkFlow {
		f.tuneForBulk() // the heap may have grown since
		time.AfterFunc(flowPeriod, f.endPeriod)
		return
	}
	if f.tuned.Load() {
		f.restoreProcessors()
		if setGCPercent(usualGCPercent) > usualGCPercent {
			debug.FreeOSMemory() // an idle process would otherwise keep it for minutes
		}
		f.tuned.Store(false)
	}
	f.running.Store(false)
}

func (f *flow) tuneForBulk() {
	if f.ownsProcessors() && runtime.GOMAXPROCS(0) < bulkProcessors {
		runtime.GOMAXPROCS(bulkProcessors)
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	setGCPercent(max(usualGCPercent, int(100*bulkHeap/max(minHeap, live[0].Value.Uint64()))))
}

// setGCPercent changes nothing if the operator has set GOGC.
func setGCPercent(percent int) (before int) {
	if os.Getenv("GOGC") != "" {
		return usualGCPercent
	}
	return debug.SetGCPercent(percent)
}

// ownsProcessors is false if the operator has set GOMAXPROCS, unless UseOneProcessor was called.
func (f *flow) ownsProcessors() bool {
	return f.singleProcessor.Load() || os.Getenv("GOMAXPROCS") == ""
}

func (f *flow) restoreProcessors() {
	if f.singleProcessor.Load() {
		runtime.GOMAXPROCS(1)
	} else if f.ownsProcessors() {
		runtime.SetDefaultGOMAXPROCS()
	}
}
