package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

// storage sets up g, before its start, to keep data in one way.
// save copies what is outside the data folder to g's folder "recorded", and load puts it back.
type storage func(t *testing.T, g *rig.Gateway) (save, load func())

func useBolt(*testing.T, *rig.Gateway) (save, load func()) { return func() {}, func() {} }

func usePostgres(t *testing.T, g *rig.Gateway) (save, load func()) {
	url, dump := storetest.Postgres(t), g.Path("recorded/postgres.sql")
	g.Env = append(g.Env, "POSTERN_STORE="+url)
	save = func() { rig.Run(t, exec.Command("pg_dump", "--no-owner", "--file", dump, url)).OK() }
	load = func() {
		rig.Run(t, exec.Command("psql", "--no-psqlrc", "--set", "ON_ERROR_STOP=1", "--file", dump, url)).OK()
	}
	return save, load
}

// The check of NetworkPolicy is slow, and has tests of its own.
const skipPolicyCheck = "--kube-accept-unconfined"

// useKubernetes relies on the test cluster's volumes being folders of this machine.
func useKubernetes(t *testing.T, g *rig.Gateway) (save, load func()) {
	g.Flags = append(g.Flags, skipPolicyCheck)
	ns, objects, volumes := g.Namespace, g.Path("recorded/objects.json"), g.Path("recorded/volumes/")
	save = func() {
		rig.Eventually(t, "the pods are gone, with their Secrets", func() bool { return ns.Names("pods,secrets") == "" })
		rig.Write(t, objects, ns.Kubectl("get", "pvc,secrets,configmaps,networkpolicies", "-l", "postern/gateway", "-o", "json").OK())
		for claim := range strings.FieldsSeq(ns.Get("{.items[*].metadata.name}", "pvc")) {
			folder := ns.Get("{.spec.hostPath.path}", "pv", ns.Get("{.spec.volumeName}", "pvc", claim))
			rig.Sh(t, "", fmt.Sprintf("mkdir -p %[1]s; cp -a %s %[1]s/%[3]s", volumes, folder, claim))
		}
	}
	load = func() {
		var list unstructured.UnstructuredList
		rig.Check(t, json.Unmarshal([]byte(rig.Read(t, objects)), &list))
		for _, object := range list.Items {
			dropClusterFields(&object)
			if object.GetKind() == "PersistentVolumeClaim" {
				volume := ns.Name + "-" + object.GetName()
				ns.Apply(fmt.Sprintf(`{apiVersion: v1, kind: PersistentVolume, metadata: {name: %s},
  spec: {storageClassName: standard, accessModes: [ReadWriteOnce], capacity: {storage: 2Gi}, hostPath: {path: %s/%s}, claimRef: {namespace: %s, name: %[3]s}}}`,
					volume, volumes, object.GetName(), ns.Name))
				t.Cleanup(func() { ns.Kubectl("delete", "pv", volume, "--wait=false").OK() })
				rig.Check(t, unstructured.SetNestedField(object.Object, volume, "spec", "volumeName"))
			}
			ns.Apply(string(rig.Of(object.MarshalJSON()).OK(t)))
		}
		ns.Kubectl("wait", "pvc", "--all", "--for=jsonpath={.status.phase}=Bound", "--timeout=2m").OK()
	}
	return save, load
}

// dropClusterFields leaves what the gateway wrote, without what the earlier cluster added.
func dropClusterFields(object *unstructured.Unstructured) {
	name, labels, annotations := object.GetName(), object.GetLabels(), object.GetAnnotations()
	maps.DeleteFunc(annotations, func(key, _ string) bool { return strings.Contains(key, "kubernetes.io/") })
	delete(object.Object, "metadata")
	delete(object.Object, "status")
	object.SetName(name)
	object.SetLabels(labels)
	object.SetAnnotations(annotations)
}
