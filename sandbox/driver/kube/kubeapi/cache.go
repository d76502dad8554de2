package kubeapi

import (
	"context"
	"sync/atomic"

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

// Cache is an informer's copy of one kind of object. What it returns must not be changed.
type Cache[T object] struct {
	informer  cache.SharedIndexInformer
	namespace string
	resource  string
	failure   atomic.Pointer[error] // of the latest request
}

// Watch says what a Cache holds.
type Watch[T object] struct {
	Namespace, Resource string
	Example             T
	Selector            string
	// Key is what ByKey finds an object by. It may be nil, or return "".
	Key func(T) string
	// Changed is called for each object that is added, changed or deleted.
	Changed func(T)
}

const keyIndex = "key"

// NewCache returns a cache that stays empty until Run.
func NewCache[T object, List runtime.Object](from source[List], w Watch[T]) *Cache[T] {
	c := &Cache[T]{namespace: w.Namespace, resource: w.Resource}
	index := func(item any) ([]string, error) {
		if o, ok := item.(T); ok && w.Key != nil && w.Key(o) != "" {
			return []string{w.Key(o)}, nil
		}
		return nil, nil
	}
	c.informer = cache.NewSharedIndexInformer(&cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			options.LabelSelector = w.Selector
			return retryWhileUnavailable(ctx, &c.failure, func() (List, error) { return from.List(ctx, options) })
		},
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
			options.LabelSelector = w.Selector
			return retryWhileUnavailable(ctx, &c.failure, func() (watch.Interface, error) { return from.Watch(ctx, options) })
		},
	}, w.Example, 0, cache.Indexers{keyIndex: index})
	// These fail only on an informer that already runs.
	_ = c.informer.SetTransform(func(item any) (any, error) {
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
			w.Changed(o)
		}
	}
	_, _ = c.informer.AddEventHandler(cache.ResourceEventHandlerFuncs{AddFunc: notify, UpdateFunc: func(_, item any) { notify(item) }, DeleteFunc: notify})
	return c
}

// retryWhileUnavailable repeats a request while the API server is unavailable. An informer would too,
// but with pauses of up to a minute, and every wake would wait for as long.
func retryWhileUnavailable[T any](ctx context.Context, failure *atomic.Pointer[error], request func() (T, error)) (T, error) {
	var retry Backoff
	for {
		result, err := request()
		failure.Store(&err)
		// The informer itself handles a version that the server does not have.
		if err == nil || !unavailable(err) || apierrors.HasStatusCause(err, metav1.CauseTypeResourceVersionTooLarge) || !retry.Wait(ctx) {
			return result, err
		}
	}
}

// Run keeps the cache current until ctx ends.
func (c *Cache[T]) Run(ctx context.Context) { c.informer.RunWithContext(ctx) }

func (c *Cache[T]) synced() bool { return c.informer.HasSynced() }

func (c *Cache[T]) err() error {
	if err := c.failure.Load(); err != nil && *err != nil {
		return Explain(*err, "watch "+c.resource)
	}
	return nil
}

// Get returns the object with that name.
func (c *Cache[T]) Get(name string) (T, bool) {
	item, _, _ := c.informer.GetStore().GetByKey(c.namespace + "/" + name)
	o, ok := item.(T)
	return o, ok
}

// All returns every object, in no order.
func (c *Cache[T]) All() []T { return typed[T](c.informer.GetStore().List()) }

// ByKey returns the objects for which Watch.Key gives key.
func (c *Cache[T]) ByKey(key string) []T {
	items, _ := c.informer.GetIndexer().ByIndex(keyIndex, key)
	return typed[T](items)
}

func typed[T any](items []any) []T {
	objects := make([]T, len(items))
	for i, item := range items {
		objects[i] = item.(T)
	}
	return objects
}

// Caches is a set of caches of any kinds.
type Caches []interface {
	Run(context.Context)
	synced() bool
	err() error
}

// AwaitSync returns once the caches are filled. It polls, since an informer has no event for a failure.
func (all Caches) AwaitSync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, RetryTimeout)
	defer cancel()
	for retry := new(Backoff); !all.synced(); {
		waited := retry.Wait(ctx)
		if err := all.Err(); apierrors.IsForbidden(err) || err != nil && !waited {
			return err
		} else if !waited {
			return Explain(ctx.Err(), "watch the namespace")
		}
	}
	return all.Err() // a Role may allow the list and not the watch
}

func (all Caches) synced() bool {
	for _, c := range all {
		if !c.synced() {
			return false
		}
	}
	return true
}

// Err says why one of the caches is not being kept current.
func (all Caches) Err() error {
	for _, c := range all {
		if err := c.err(); err != nil {
			return err
		}
	}
	return nil
}
