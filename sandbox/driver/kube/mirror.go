package kube

import (
	"context"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/tools/cache"
)

type object interface {
	runtime.Object
	metav1.Object
}

type source[List runtime.Object] interface {
	List(context.Context, metav1.ListOptions) (List, error)
	Watch(context.Context, metav1.ListOptions) (watch.Interface, error)
}

// mirror is an informer's copy of one kind of object. What it returns must not be changed.
type mirror[T object] struct {
	informer  cache.SharedIndexInformer
	namespace string
	resource  string
	failure   atomic.Pointer[error] // of the latest request
}

// newMirror copies the objects that match selector, and calls changed for each that comes, changes or goes.
func newMirror[T object, List runtime.Object](d *Driver, resource string, example T, from source[List], selector string, changed func(T)) *mirror[T] {
	m := &mirror[T]{namespace: d.config.Namespace, resource: resource}
	m.informer = cache.NewSharedIndexInformer(&cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			options.LabelSelector = selector
			return insist(ctx, &m.failure, func() (List, error) { return from.List(ctx, options) })
		},
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
			options.LabelSelector = selector
			return insist(ctx, &m.failure, func() (watch.Interface, error) { return from.Watch(ctx, options) })
		},
	}, example, 0, cache.Indexers{subjectIndex: subjectOf})
	// These fail only on an informer that already runs.
	_ = m.informer.SetTransform(func(item any) (any, error) {
		if o, ok := item.(T); ok {
			o.SetManagedFields(nil) // half of an object's size
		}
		return item, nil
	})
	notify := func(item any) {
		if missed, ok := item.(cache.DeletedFinalStateUnknown); ok {
			item = missed.Obj
		}
		if o, ok := item.(T); ok {
			changed(o)
		}
	}
	_, _ = m.informer.AddEventHandler(cache.ResourceEventHandlerFuncs{AddFunc: notify, UpdateFunc: func(_, item any) { notify(item) }, DeleteFunc: notify})
	return m
}

// insist repeats a request while the API server is away. An informer would too,
// but with pauses of up to a minute, and every wake would stand still for as long.
func insist[T any](ctx context.Context, failure *atomic.Pointer[error], request func() (T, error)) (T, error) {
	var retry backoff
	for {
		result, err := request()
		failure.Store(&err)
		// The informer has its own answer to a version that the server does not have.
		if err == nil || !away(err) || apierrors.HasStatusCause(err, metav1.CauseTypeResourceVersionTooLarge) || !retry.pause(ctx) {
			return result, err
		}
	}
}

// subjectIndex files an event under the UID of what it is about, a spare under poolLabel, and the rest under their workspace's id.
const subjectIndex = "subject"

func subjectOf(item any) ([]string, error) {
	switch o := item.(type) {
	case *corev1.Event:
		return []string{string(o.InvolvedObject.UID)}, nil
	case metav1.Object:
		if id := o.GetLabels()[workspaceLabel]; id != "" {
			return []string{id}, nil
		} else if isSpare(o) {
			return []string{poolLabel}, nil
		}
	}
	return nil, nil
}

func (m *mirror[T]) run(ctx context.Context) { m.informer.RunWithContext(ctx) }
func (m *mirror[T]) synced() bool            { return m.informer.HasSynced() }

// trouble says why the copy is not being kept up.
func (m *mirror[T]) trouble() error {
	if err := m.failure.Load(); err != nil && *err != nil {
		return explain(*err, "watch "+m.resource)
	}
	return nil
}

func (m *mirror[T]) get(name string) (T, bool) {
	item, _, _ := m.informer.GetStore().GetByKey(m.namespace + "/" + name)
	o, ok := item.(T)
	return o, ok
}

func (m *mirror[T]) all() []T { return typed[T](m.informer.GetStore().List()) }

func (m *mirror[T]) about(subject metav1.Object) []T { return m.filed(string(subject.GetUID())) }

func (m *mirror[T]) filed(subject string) []T {
	items, _ := m.informer.GetIndexer().ByIndex(subjectIndex, subject)
	return typed[T](items)
}

func typed[T any](items []any) []T {
	objects := make([]T, len(items))
	for i, item := range items {
		objects[i] = item.(T)
	}
	return objects
}
