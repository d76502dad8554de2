// Command controllers runs the two controllers that Kubernetes leaves to
// others: the one that enforces NetworkPolicy, and a volume provisioner.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/clientcmd"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		slog.Error("stopped", "error", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	controllers := map[string]func(context.Context, kubernetes.Interface, string) error{
		"network-policy": enforceNetworkPolicy,
		"provisioner":    provisionVolumes,
	}
	if len(args) != 2 || controllers[args[0]] == nil {
		return errors.New("usage: controllers network-policy SERVICE_CIDR, or controllers provisioner FOLDER")
	}
	config, err := clientcmd.BuildConfigFromFlags("", os.Getenv("KUBECONFIG"))
	if err != nil {
		return fmt.Errorf("read KUBECONFIG: %w", err)
	}
	// The default of 5 requests a second would slow the tests down.
	config.QPS = -1
	client, err := kubernetes.NewForConfig(config)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return controllers[args[0]](ctx, client, args[1])
}

// newInformer watches one resource in all namespaces. client-go's informer
// factory is not used, because it compiles an informer for every API group.
func newInformer(group rest.Interface, resource string, example runtime.Object) cache.SharedIndexInformer {
	return cache.NewSharedIndexInformer(cache.NewListWatchFromClient(group, resource, "", fields.Everything()),
		example, 0, cache.Indexers{cache.NamespaceIndex: cache.MetaNamespaceIndexFunc})
}
