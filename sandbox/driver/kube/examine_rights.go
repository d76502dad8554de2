package kube

import (
	"context"
	"encoding/json"
	"strings"

	authorizationv1 "k8s.io/api/authorization/v1"

	"github.com/postern-ssh/postern/internal/checkup"
)

// right is a rule of the chart's Role, which a test compares with these.
type right struct{ group, resource, verbs string }

const execResource = "pods/exec"

func neededRights(config Config) []right {
	rights := []right{
		{"", "pods", "get list watch create patch delete"},
		{"", "persistentvolumeclaims", "get list watch create patch delete"},
		{"", "events", "list watch"},
		{"", "secrets", "create"},
		{"networking.k8s.io", "networkpolicies", "get list watch create update"},
		{"apps", "daemonsets", "list watch create deletecollection"},
	}
	if config.SnapshotClass != "" {
		rights = append(rights, right{"snapshot.storage.k8s.io", "volumesnapshots", "get watch create delete"})
	}
	if config.Transport != PodIP {
		rights = append(rights, right{"", execResource, "get create"})
	}
	return rights
}

func (e examiner) rights(ctx context.Context) {
	const check = "permission"
	for _, r := range neededRights(e.config) {
		var lacking []string
		for verb := range strings.FieldsSeq(r.verbs) {
			allowed, err := e.may(ctx, r, verb)
			if err != nil {
				e.report.Fail(check, "cannot ask what is allowed: %s. Check the kubeconfig's credentials", said(err))
				return
			} else if !allowed {
				lacking = append(lacking, verb)
			}
		}
		status, remedy := checkup.Failed, "grant the Role in docs/kubernetes.md"
		if r.resource == execResource && e.config.Transport == Auto {
			status, remedy = checkup.Warning, remedy+", or give --kube-transport pod-ip"
		}
		if len(lacking) > 0 {
			e.report(status, check, "may not "+strings.Join(lacking, ", ")+" "+r.resource+" in "+e.config.Namespace+"; "+remedy)
		} else {
			e.report.Pass(check, "%s: %s", r.resource, r.verbs)
		}
	}
}

func (e examiner) may(ctx context.Context, r right, verb string) (bool, error) {
	resource, subresource, _ := strings.Cut(r.resource, "/")
	var review authorizationv1.SelfSubjectAccessReview
	review.Spec.ResourceAttributes = &authorizationv1.ResourceAttributes{Namespace: e.config.Namespace, Verb: verb, Group: r.group, Resource: resource, Subresource: subresource}
	body, err := json.Marshal(review)
	if err == nil {
		request := e.core.RESTClient().Post().AbsPath("/apis/authorization.k8s.io/v1/selfsubjectaccessreviews")
		review, err = ask[authorizationv1.SelfSubjectAccessReview](ctx, request.SetHeader("Content-Type", "application/json").Body(body))
	}
	return review.Status.Allowed, err
}
