// Package smoke checks what the test cluster's README states. Run it with
// "cluster check". It drives kubectl rather than linking a client, so it
// compiles in a moment and exercises the tools that callers get.
package smoke
