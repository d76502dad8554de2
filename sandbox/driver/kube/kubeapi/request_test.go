package kubeapi

import (
	"context"
	"errors"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

func TestOnlyAQuotaConflictIsRetried(t *testing.T) {
	for resource, want := range map[string]int{"resourcequotas": 2, "clusterresourcequotas": 2, "persistentvolumeclaims": 1} {
		attempts := 0
		_, err := Call(t.Context(), "create", func(context.Context) (struct{}, error) {
			if attempts++; attempts > 1 {
				return struct{}{}, nil
			}
			return struct{}{}, apierrors.NewConflict(schema.GroupResource{Resource: resource}, "tight", errors.New("the object has been modified"))
		})
		if attempts != want || apierrors.IsConflict(err) != (want == 1) {
			t.Errorf("a conflict over %s took %d attempts, and gave %v", resource, attempts, err)
		}
	}
}
