// Package contexts joins contexts.
package contexts

import (
	"context"
)

// Either returns a context that ends with the first of a and b, and has its cause. Its values are those of a.
func Either(a, b context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(a)
	stop := context.AfterFunc(b, func() { cancel(context.Cause(b)) })
	return ctx, func() { stop(); cancel(nil) }
}
