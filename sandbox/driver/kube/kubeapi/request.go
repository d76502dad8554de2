package kubeapi

import (
	"context"
	"encoding/json"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

const (
	// RequestTimeout bounds one attempt.
	RequestTimeout = 15 * time.Second
	// RetryTimeout bounds all attempts. It is long enough for a restart of the API server.
	RetryTimeout = 30 * time.Second
	// forbiddenRetryTimeout covers what lags behind: a quota after a pod has gone, a new
	// namespace's service account, and the roles of an API server that has just started.
	forbiddenRetryTimeout = 3 * time.Second

	minPause, maxPause = 20 * time.Millisecond, time.Second
)

// Call makes a request, and retries it while the failure may be temporary. what completes "cannot".
// The error is written for users, and apierrors' tests still work on it.
func Call[T any](ctx context.Context, what string, request func(context.Context) (T, error)) (T, error) {
	began := time.Now()
	var retry Backoff
	for {
		attempt, cancel := context.WithTimeout(ctx, RequestTimeout)
		result, err := request(attempt)
		cancel()
		if err == nil {
			return result, nil
		} else if (unavailable(err) || quotaConflict(err)) && time.Since(began) < RetryTimeout || apierrors.IsForbidden(err) && time.Since(began) < forbiddenRetryTimeout {
			if retry.Wait(ctx) {
				continue
			}
		}
		if ctx.Err() != nil {
			return result, context.Cause(ctx)
		}
		return result, Explain(err, what)
	}
}

type getter[T any] interface {
	Get(context.Context, string, metav1.GetOptions) (*T, error)
}

// Get asks the API server, since a Cache may be behind. It returns nil for an object that does not exist.
func Get[T any](ctx context.Context, from getter[T], kind, name string) (*T, error) {
	object, err := Call(ctx, "read the "+kind+" "+name, func(ctx context.Context) (*T, error) { return from.Get(ctx, name, metav1.GetOptions{}) })
	if apierrors.IsNotFound(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return object, nil
}

type creator[T any] interface {
	Create(context.Context, T, metav1.CreateOptions) (T, error)
}

// Create returns the object as the API server has stored it.
func Create[T metav1.Object](ctx context.Context, in creator[T], kind string, object T) (T, error) {
	return Call(ctx, "create the "+kind+" "+object.GetName(), func(ctx context.Context) (T, error) { return in.Create(ctx, object, metav1.CreateOptions{}) })
}

type deleter interface {
	Delete(context.Context, string, metav1.DeleteOptions) error
}

// Delete deletes exactly that object, and never a later one with the same name.
func Delete(ctx context.Context, from deleter, kind string, object metav1.Object) error {
	_, err := deleteIf(ctx, from, kind, object.GetName(), metav1.Preconditions{UID: new(object.GetUID())})
	return err
}

// DeleteUnchanged reports false, and deletes nothing, if the object has changed since it was read.
func DeleteUnchanged(ctx context.Context, from deleter, kind string, object metav1.Object) (bool, error) {
	return deleteIf(ctx, from, kind, object.GetName(), metav1.Preconditions{UID: new(object.GetUID()), ResourceVersion: new(object.GetResourceVersion())})
}

func deleteIf(ctx context.Context, from deleter, kind, name string, conditions metav1.Preconditions) (bool, error) {
	_, err := Call(ctx, "delete the "+kind+" "+name, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, from.Delete(ctx, name, metav1.DeleteOptions{Preconditions: &conditions})
	})
	if apierrors.IsNotFound(err) || apierrors.IsConflict(err) {
		return apierrors.IsNotFound(err), nil
	}
	return err == nil, err
}

// MetadataPatch applies only to the object with that UID and, if one is set, that version. A nil value removes its key.
type MetadataPatch struct {
	UID             types.UID          `json:"uid"`
	ResourceVersion string             `json:"resourceVersion,omitempty"`
	Labels          map[string]*string `json:"labels,omitempty"`
	Annotations     map[string]*string `json:"annotations,omitempty"`
}

// JSON returns it as a merge patch.
func (p MetadataPatch) JSON() []byte {
	text, _ := json.Marshal(map[string]MetadataPatch{"metadata": p}) // strings always marshal
	return text
}

type patcher[T any] interface {
	Patch(context.Context, string, types.PatchType, []byte, metav1.PatchOptions, ...string) (T, error)
}

// Patch returns the changed object.
func Patch[T any](ctx context.Context, in patcher[T], kind, name string, change MetadataPatch) (T, error) {
	return Call(ctx, "label the "+kind+" "+name, func(ctx context.Context) (T, error) {
		return in.Patch(ctx, name, types.MergePatchType, change.JSON(), metav1.PatchOptions{})
	})
}

// Backoff spaces out attempts at something that cannot be watched.
type Backoff struct{ last time.Duration }

// Wait reports false if ctx ended first.
func (b *Backoff) Wait(ctx context.Context) bool {
	b.last = min(max(2*b.last, minPause), maxPause)
	select {
	case <-time.After(b.last):
		return true
	case <-ctx.Done():
		return false
	}
}
