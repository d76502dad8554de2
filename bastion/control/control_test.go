package control

import (
	"reflect"
	"testing"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// A noun that New builds before one that it uses would keep a nil pointer.
func TestNewSetsEveryDependency(t *testing.T) {
	var check func(path string, value reflect.Value)
	check = func(path string, value reflect.Value) {
		for field, inner := range value.Fields() {
			switch {
			case inner.Kind() != reflect.Pointer || field.Name == "peers": // nil without replicas
			case inner.IsNil():
				t.Errorf("%s.%s is nil", path, field.Name)
			case field.Type.Elem().PkgPath() == value.Type().PkgPath():
				check(path+"."+field.Name, inner.Elem())
			}
		}
	}
	c := New(Config{Store: new(store.Store), Ring: new(keys.Ring), Manager: new(workspace.Manager)})
	check("Control", reflect.ValueOf(*c))
}
