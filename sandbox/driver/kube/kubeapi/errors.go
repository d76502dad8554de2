package kubeapi

import (
	"errors"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// MaxQuote bounds a text from the cluster, in bytes.
const MaxQuote = 400

// unavailable reports whether the API server gave no answer to the request itself.
func unavailable(err error) bool {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	return !answered || status.ErrStatus.Code >= http.StatusInternalServerError || status.ErrStatus.Code == http.StatusTooManyRequests
}

// quotaConflict reports whether admission lost a race to update a quota. The API server gives that as a conflict, and does not try again.
func quotaConflict(err error) bool {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	return answered && apierrors.IsConflict(err) && status.ErrStatus.Details != nil && strings.HasSuffix(status.ErrStatus.Details.Kind, "resourcequotas")
}

// Explain adds the next step to the error of a request. what completes "cannot".
func Explain(err error, what string) error {
	status, answered := errors.AsType[*apierrors.StatusError](err)
	if !answered {
		return fault.Wrap(err, fault.Unavailable, "cannot %s: the cluster's API server does not answer. Try again; if this continues, ask an admin to check the cluster", what)
	}
	kind, next, message := fault.Unavailable, "Ask an admin to check the gateway's Kubernetes settings", status.ErrStatus.Message
	switch {
	case unavailable(err) || quotaConflict(err):
		next = "Try again; if this continues, ask an admin to check the cluster"
	case strings.Contains(message, "exceeded quota"):
		kind, next = fault.Limit, "Make room with `workspace stop` or `workspace delete`, or ask an admin to raise the namespace's quota"
	case apierrors.IsUnauthorized(err):
		next = "Ask an admin to renew the gateway's credentials for the cluster"
	case apierrors.IsForbidden(err) && strings.Contains(message, " resource \""):
		next = "Ask an admin to grant the gateway the Role in docs/kubernetes.md"
	}
	return fault.Wrap(err, kind, "cannot %s: %s. %s", what, Quote(message), next)
}

// Quote makes text from the cluster safe to show. Registries, plugins and pods can all write to it.
func Quote(text string) string {
	return strings.TrimRight(plain.Line(plain.Clip(strings.Join(strings.Fields(text), " "), MaxQuote)), ".")
}

// Message returns the API server's own words, without the advice that Explain adds for users.
func Message(err error) string {
	if status, ok := errors.AsType[*apierrors.StatusError](err); ok {
		return Quote(status.ErrStatus.Message)
	}
	return Quote(err.Error())
}
