package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const volumeSnapshotType = `{apiVersion: apiextensions.k8s.io/v1, kind: CustomResourceDefinition,
metadata: {name: volumesnapshots.snapshot.storage.k8s.io, annotations: {api-approved.kubernetes.io: "unapproved, for tests"}},
spec: {group: snapshot.storage.k8s.io, scope: Namespaced, names: {plural: volumesnapshots, kind: VolumeSnapshot},
  versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}}]}}`

// The test cluster has no CSI driver, so the test acts as the snapshot controller, and no data is copied.
func TestKubeVolumeSnapshots(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-snapshot-class", "fast")
	g.AddUser("bob")
	g.Run("alice+api", "true").OK()
	n := g.Namespace
	g.Run("alice", "snapshot create api one").Fails(1, "the cluster has no VolumeSnapshots")
	assertNoSnapshots(t, g)

	n.Apply(volumeSnapshotType)
	t.Cleanup(func() { n.Kubectl("delete", "crd", "volumesnapshots.snapshot.storage.k8s.io").OK() })
	rig.Eventually(t, "the cluster serves VolumeSnapshots", func() bool { return n.Kubectl("get", "volumesnapshots").Status == 0 })
	creating := rig.Spawn(t, g.Client("alice", "snapshot create api one"))
	var object string
	rig.Eventually(t, "the VolumeSnapshot exists", func() bool { object = n.Names("volumesnapshots"); return object != "" })
	if got, want := n.Get("{.spec.volumeSnapshotClassName} {.spec.source.persistentVolumeClaimName}", object), "fast postern-"+g.Workspace("api").ID; got != want {
		t.Errorf("it asks for %q, want %q", got, want)
	}
	n.Kubectl("patch", object, "--type", "merge", "-p", `{"status": {"readyToUse": true, "restoreSize": "3Gi"}}`).OK()
	creating.Wait().OK()
	if all := rig.JSON[[]struct {
		Kind string
		Size int64
	}](g, "alice", "snapshot list"); len(all) != 1 || all[0].Kind != "volume" || all[0].Size != 3<<30 {
		t.Errorf("the snapshots are %v", all)
	}
	g.Run("alice", "snapshot share one bob").Fails(1, "--archive")

	// The new volume is empty, which must not count as a restore.
	claims := rig.Spawn(t, n.Command("get", "pvc", "--watch", "-o", `jsonpath={.spec.dataSource.kind}/{.spec.dataSource.name} {.spec.resources.requests.storage}{"\n"}`))
	claims.Expect("2Gi")
	g.Run("alice", "snapshot restore one api+fork").Fails(1, "postern: ")
	_, name, _ := strings.Cut(object, "/")
	claims.Expect("VolumeSnapshot/" + name + " 3Gi")
	g.Run("alice", "workspace show api+fork").Fails(1, "you have no")

	g.Run("alice", "snapshot delete --yes one").OK()
	if left := n.Names("volumesnapshots"); left != "" {
		t.Errorf("%s is left", left)
	}
}
