package link

// BarrierRequest precedes an exit status, with a Barrier as its payload. x/crypto
// delivers a channel's data and its requests apart, so only this lets the relay
// keep the status behind the last byte without also waiting for EOF, which a
// background job can put off for ever.
const BarrierRequest = "barrier@postern"

// Barrier counts the bytes that the channel has carried so far.
type Barrier struct{ Stdout, Stderr uint64 }
