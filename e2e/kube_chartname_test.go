package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/kubernetes/scheme"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

// chartNames renders the chart, and requires valid objects. It returns each one as KIND/NAME.
func chartNames(t *testing.T, release string, flags ...string) (names []string) {
	t.Helper()
	rendered := rig.Run(t, exec.Command("helm", append([]string{"template", release, "../deploy/chart", "--namespace", "007",
		"--set", "image=postern:1,sandbox.image=workspace:1,admin.keys=key", "--set-json", `http.from=[{"podSelector": {}}]`}, flags...)...)).OK()
	for document := range strings.SplitSeq(rendered, "\n---\n") {
		// This fails for a name that YAML reads as a number.
		object, kind, err := scheme.Codecs.UniversalDeserializer().Decode([]byte(document), nil, nil)
		rig.Check(t, err)
		name, check := rig.Of(meta.Accessor(object)).OK(t).GetName(), validation.IsDNS1123Label
		if kind.Kind == "Service" {
			check = validation.IsDNS1035Label
		}
		if problems := check(name); problems != nil {
			t.Errorf("the %s %s: %s", kind.Kind, name, problems)
		}
		if set, ok := object.(*appsv1.StatefulSet); ok && (len(name) > 40 || set.Spec.Template.Annotations["karpenter.sh/do-not-disrupt"] != "true") {
			t.Errorf("%s is too long for --kube-name, or may be evicted", name)
		}
		names = append(names, kind.Kind+"/"+name)
	}
	return names
}

func TestChartTakesEveryReleaseName(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	parity.Require(t, "helm")
	long := strings.Repeat("long-", 10)
	for release, want := range map[string]string{
		"postern":     "StatefulSet/postern Service/postern Service/postern-http",
		"team.dev":    "StatefulSet/team-dev-postern Service/team-dev-postern",
		"1st-postern": "StatefulSet/1st-postern Service/postern-1st-postern",
		"123":         "StatefulSet/123-postern Service/postern-123-postern Service/postern-123-postern-http",
		"1e3":         "", "true": "", "1.2": "", long + "one": "", "1" + long + "x": "",
	} {
		names := chartNames(t, release)
		for name := range strings.FieldsSeq(want) {
			if !slices.Contains(names, name) {
				t.Errorf("%s has no %s, but %v", release, name, names)
			}
		}
	}
	one := chartNames(t, long+"one", "--set-string", "postgres.urlSecret=1,postgres.urlKey=2,postgres.keysSecret=3,postgres.snapshotClaim=4", "--set", "postgres.migrate=true")
	if two := chartNames(t, long+"two"); slices.ContainsFunc(two, func(name string) bool { return slices.Contains(one, name) }) {
		t.Errorf("two releases share a name: %v and %v", one, two)
	}
}

func TestKubeChartWithADigitInFront(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	ns := rig.NewNamespace(t)
	for range 2 { // an upgrade keeps the name
		rig.Run(t, exec.Command("helm", "upgrade", "--install", "1.2", "../deploy/chart", "--namespace", ns.Name,
			"--set", "image=localhost:1/absent:1,sandbox.image=workspace:1,admin.keys=key")).OK()
		if got := ns.Get("{.items[*].metadata.name}", "services,statefulsets"); got != "postern-1-2-postern 1-2-postern" {
			t.Errorf("the objects are %s", got)
		}
	}
}
