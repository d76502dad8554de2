package kube

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
)

func withStartTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, timeout, startTimeoutError{fault.New(fault.Unavailable,
		"the pod did not start within %s. Try again; if this continues, ask an admin to check the cluster, or to raise --kube-start-timeout", timeout)})
}

// startTimeoutError is the cause of a start that ran out of time. A caller that knows what it waited for reports that instead.
type startTimeoutError struct{ error }

func (t startTimeoutError) Unwrap() error { return t.error }

func timedOut(ctx context.Context) bool {
	_, slow := errors.AsType[startTimeoutError](context.Cause(ctx))
	return slow || errors.Is(context.Cause(ctx), context.DeadlineExceeded)
}
