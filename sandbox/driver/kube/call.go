package kube

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	requestTimeout = 15 * time.Second
	// apiPatience lets a request wait out a restart of the API server.
	apiPatience = 30 * time.Second
	// refusalPatience covers what lags behind: a quota after a pod has gone, a new
	// namespace's service account, and the roles of an API server that has just started.
	refusalPatience = 3 * time.Second

	minPause, maxPause = 20 * time.Millisecond, time.Second
	maxQuote           = 400
)

// call makes a request, and repeats it while its failure may pass. what completes "cannot".
// The error is for users, and still answers to apierrors' tests.
func call[T any](ctx context.Context, what string, request func(context.Context) (T, error)) (T, error) {
	began := time.Now()
	var retry backoff
	for {
		attempt, cancel := context.WithTimeout(ctx, requestTimeout)
		result, err := request(attempt)
		cancel()
		if err == nil {
			return result, nil
		} else if (away(err) || quotaBusy(err)) && time.Since(began) < apiPatience || apierrors.IsForbidden(err) && time.Since(began) < refusalPatience {
			if retry.pause(ctx) {
				continue
			}
		}
		if ctx.Err() != nil {
			return result, context.Cause(ctx)
		}
		return result, explain(err, what)
	}
}

type getter[T any] interface {
	Get(context.Context, string, metav1.GetOptions) (*T, error)
}

// get asks the API server, since a mirror may be behind. It returns nil for an object that is not there.
func get[T any](ctx context.Context, from getter[T], kind, name string) (*T, error) {
	object, err := call(ctx, "read the "+kind+" "+name, func(ctx context.Context) (*T, error) { return from.Get(ctx, name, metav1.GetOptions{}) })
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

func create[T metav1.Object](ctx context.Context, in creator[T], kind string, object T) (T, error) {
	return call(ctx, "create the "+kind+" "+object.GetName(), func(ctx context.Context) (T, error) { return in.Create(ctx, object, metav1.CreateOptions{}) })
}

type deleter interface {
	Delete(context.Context, string, metav1.DeleteOptions) error
}

// remove deletes that very object, and never one that has taken its name since.
func remove(ctx context.Context, from deleter, kind string, object metav1.Object) error {
	_, err := removeIf(ctx, from, kind, object.GetName(), metav1.Preconditions{UID: new(object.GetUID())})
	return err
}

// removeUnchanged reports false, and deletes nothing, if the object has changed since it was read.
func removeUnchanged(ctx context.Context, from deleter, kind string, object metav1.Object) (bool, error) {
	return removeIf(ctx, from, kind, object.GetName(), metav1.Preconditions{UID: new(object.GetUID()), ResourceVersion: new(object.GetResourceVersion())})
}

func removeIf(ctx context.Context, from deleter, kind, name string, conditions metav1.Preconditions) (bool, error) {
	_, err := call(ctx, "delete the "+kind+" "+name, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, from.Delete(ctx, name, metav1.DeleteOptions{Preconditions: &conditions})
	})
	if apierrors.IsNotFound(err) || apierrors.IsConflict(err) {
		return apierrors.IsNotFound(err), nil
	}
	return err == nil, err
}

// edit changes an object's metadata, if that has the UID and any version that it names. A nil value removes its key.
type edit struct {
	UID             types.UID          `json:"uid"`
	ResourceVersion string             `json:"resourceVersion,omitempty"`
	Labels          map[string]*string `json:"labels,omitempty"`
	Annotations     map[string]*string `json:"annotations,omitempty"`
}

func (e edit) patch() []byte {
	text, _ := json.Marshal(map[string]edit{"metadata": e}) // strings always marshal
	return text
}

type patcher[T any] interface {
	Patch(context.Context, string, types.PatchType, []byte, metav1.PatchOptions, ...string) (T, error)
}

func patch[T any](ctx context.Context, in patcher[T], kind, name string, change []byte) (T, error) {
	return call(ctx, "label the "+kind+" "+name, func(ctx context.Context) (T, error) {
		return in.Patch(ctx, name, types.MergePatchType, change, metav1.PatchOptions{})
	})
}

// away reports whether the API server gave no answer to the request itself.
func away(err error) bool {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	return !answered || status.ErrStatus.Code >= http.StatusInternalServerError || status.ErrStatus.Code == http.StatusTooManyRequests
}

// quotaBusy reports whether admission lost a race to update a quota. The API server gives that as a conflict, and does not try again.
func quotaBusy(err error) bool {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	return answered && apierrors.IsConflict(err) && status.ErrStatus.Details != nil && strings.HasSuffix(status.ErrStatus.Details.Kind, "resourcequotas")
}

func explain(err error, what string) error {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	if !answered {
		return fault.Wrap(err, fault.Unavailable, "cannot %s: the cluster's API server does not answer. Try again; if it lasts, ask an admin to check the cluster", what)
	}
	kind, next, said := fault.Unavailable, "Ask an admin to check the gateway's Kubernetes settings", status.ErrStatus.Message
	switch {
	case away(err) || quotaBusy(err):
		next = "Try again; if it lasts, ask an admin to check the cluster"
	case strings.Contains(said, "exceeded quota"):
		kind, next = fault.Limit, "Make room with `workspace stop` or `workspace delete`, or ask an admin to raise the namespace's quota"
	case apierrors.IsUnauthorized(err):
		next = "Ask an admin to renew the gateway's credentials for the cluster"
	case apierrors.IsForbidden(err) && strings.Contains(said, " resource \""):
		next = "Ask an admin to grant the gateway the Role in docs/kubernetes.md"
	}
	return fault.Wrap(err, kind, "cannot %s: %s. %s", what, quote(said), next)
}

// quote makes text from the cluster fit to show. Registries, plugins and pods all have a say in it.
func quote(text string) string {
	return strings.TrimRight(plain.Line(plain.Clip(strings.Join(strings.Fields(text), " "), maxQuote)), ".")
}

// backoff spaces out attempts at something that announces no change.
type backoff struct{ last time.Duration }

// pause reports false if ctx ended first.
func (b *backoff) pause(ctx context.Context) bool {
	b.last = min(max(2*b.last, minPause), maxPause)
	select {
	case <-time.After(b.last):
		return true
	case <-ctx.Done():
		return false
	}
}
