package kube

import (
	"context"
	"encoding/json"
	"strings"

	authorizationv1 "k8s.io/api/authorization/v1"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
)

// rbacRule is a rule of the chart's Role, which a test compares with these.
type rbacRule struct{ group, resource, verbs string }

const execResource = "pods/exec"

func neededRules(config Config) []rbacRule {
	rules := []rbacRule{
		{"", "pods", "get list watch create patch delete"},
		{"", "persistentvolumeclaims", "get list watch create patch delete"},
		{"", "events", "list watch"},
		{"", "secrets", "create"},
		{"networking.k8s.io", "networkpolicies", "get list watch create update"},
		{"apps", "daemonsets", "list watch create deletecollection"},
	}
	if config.SnapshotClass != "" {
		rules = append(rules, rbacRule{"snapshot.storage.k8s.io", "volumesnapshots", "get watch create delete"})
	}
	if config.Transport != PodIP {
		rules = append(rules, rbacRule{"", execResource, "get create"})
	}
	return rules
}

func (c *checker) permissions(ctx context.Context) {
	const check = "permission"
	for _, r := range neededRules(c.config) {
		var missing []string
		for verb := range strings.FieldsSeq(r.verbs) {
			allowed, err := c.allowed(ctx, r, verb)
			if err != nil {
				c.report.Fail(check, "cannot ask the API server for the permissions: %s. Check the kubeconfig's credentials", kubeapi.Message(err))
				return
			} else if !allowed {
				missing = append(missing, verb)
			}
		}
		status, fix := checkup.Failed, "grant the Role in docs/kubernetes.md"
		if r.resource == execResource && c.config.Transport == Auto {
			status, fix = checkup.Warning, fix+", or give --kube-transport pod-ip"
		}
		if len(missing) > 0 {
			c.report(status, check, "may not "+strings.Join(missing, ", ")+" "+r.resource+" in "+c.config.Namespace+"; "+fix)
		} else {
			c.report.Pass(check, "%s: %s", r.resource, r.verbs)
		}
	}
}

func (c *checker) allowed(ctx context.Context, r rbacRule, verb string) (bool, error) {
	resource, subresource, _ := strings.Cut(r.resource, "/")
	var review authorizationv1.SelfSubjectAccessReview
	review.Spec.ResourceAttributes = &authorizationv1.ResourceAttributes{Namespace: c.config.Namespace, Verb: verb, Group: r.group, Resource: resource, Subresource: subresource}
	body, err := json.Marshal(review)
	if err == nil {
		request := c.api.REST.Post().AbsPath("/apis/authorization.k8s.io/v1/selfsubjectaccessreviews")
		review, err = ask[authorizationv1.SelfSubjectAccessReview](ctx, request.SetHeader("Content-Type", "application/json").Body(body))
	}
	return review.Status.Allowed, err
}
