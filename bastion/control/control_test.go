package control

import (
	"reflect"
	"testing"

	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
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
	below := workspacetest.New(t)
	c := New(Config{Store: below.Config.Store, Ring: below.Config.Ring, Services: below.Services})
	check("Control", reflect.ValueOf(*c))
}
