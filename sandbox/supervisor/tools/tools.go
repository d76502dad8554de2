//go:build linux

// Package tools is the sandbox's half of the API's Exec and file calls. Each call is a
// process of its own, under a login's filesystem rules and without the link's key.
package tools

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// readLine leaves what follows the line in input.
func readLine[T any](input *bufio.Reader) (value T, err error) {
	line, err := input.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &value)
	}
	return value, err
}

// untilReaderCloses ends once nobody reads out any more, which is how a task learns that its caller has left.
func untilReaderCloses(out *os.File) context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	fds := []unix.PollFd{{Fd: int32(out.Fd())}} // errors are reported unasked
	go func() {
		defer cancel()
		for {
			if _, err := unix.Poll(fds, -1); !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return ctx
}

// expand resolves a leading ~. Other relative paths start in the checkout, as the task does.
func expand(path string) string {
	if path == "~" || strings.HasPrefix(path, "~/") {
		return os.Getenv("HOME") + path[1:]
	}
	return path
}
