package control

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Inference manages the route behind inference.local.
type Inference struct {
	store    *store.Store
	journal  *journal.Journal
	recorder *recorder
}

var modelPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:/@+\[\]-]{0,255}$`)

// Route describes what inference.local serves. Provider and Model are empty if nothing.
type Route struct {
	Provider string `json:"provider"`
	Model    string `json:"model"`
	// API is openai or anthropic, or empty if the provider has been deleted.
	API     string    `json:"api"`
	Version int       `json:"version"`
	Updated time.Time `json:"updated"`
}

func describeRoute(tx store.Tx, route store.Route) Route {
	_, name, _ := strings.Cut(route.Provider, "/")
	record, _ := tx.Providers().Get(route.Provider)
	kind, _ := provider.FindType(record.Type)
	return Route{name, route.Model, string(kind.API), route.Version, route.Updated}
}

// Route is for every user.
func (i *Inference) Route(actor Actor) (Route, error) {
	return store.Read(i.store, func(tx store.Tx) (Route, error) {
		if _, err := account(tx, actor); err != nil {
			return Route{}, err
		}
		route, err := tx.Routes().GetOr(store.Route{})
		return describeRoute(tx, route), err
	})
}

// SetRoute stores only the provider's name, so its endpoint and key are read at each request.
func (i *Inference) SetRoute(actor Actor, name, model string) (Route, error) {
	return i.changeRoute(actor, "inference set", func(tx store.Tx, route *store.Route) error {
		record, err := getProvider(tx, actor, name)
		if err != nil {
			return err
		}
		if kind, _ := provider.FindType(record.Type); kind.API == "" {
			return fault.New(fault.Invalid, "a provider of type %s cannot be used for inference; use one of type openai, anthropic or nvidia, with --endpoint for a compatible server", record.Type)
		}
		if !modelPattern.MatchString(model) {
			return fault.New(fault.Invalid, "that is not a valid model id; give it as the vendor lists it, without spaces")
		}
		route.Provider, route.Model = record.Key(), model
		return nil
	})
}

// UnsetRoute ends inference in every sandbox.
func (i *Inference) UnsetRoute(actor Actor) (Route, error) {
	return i.changeRoute(actor, "inference unset", func(_ store.Tx, route *store.Route) error {
		route.Provider, route.Model = "", ""
		return nil
	})
}

func (i *Inference) changeRoute(actor Actor, action string, edit func(store.Tx, *store.Route) error) (described Route, err error) {
	err = i.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "change the inference route"); err != nil {
			return change{}, err
		}
		route, err := tx.Routes().GetOr(store.Route{})
		if err == nil {
			err = edit(tx, &route)
		}
		route.Version, route.Updated = route.Version+1, store.Now()
		described = describeRoute(tx, route)
		return change{action: action, target: described.Provider, detail: route.Model, egress: true}, errors.Join(err, tx.Routes().Put(route))
	})
	return described, err
}

// Usage is a workspace's inference so far.
type Usage struct {
	store.Usage
	User   string `json:"user"`
	Repo   string `json:"repo"`
	Branch string `json:"branch"`
}

// Usage lists the actor's workspaces that have used inference, or everyone's for an admin.
func (i *Inference) Usage(actor Actor, page Page) ([]Usage, error) {
	i.journal.Flush()
	return store.Read(i.store, func(tx store.Tx) (all []Usage, err error) {
		user, err := account(tx, actor)
		if err != nil {
			return nil, err
		} else if user.Admin {
			return everyonesUsage(tx, page)
		}
		owned, err := tx.Workspaces().OwnedBy(user.Name)
		for _, ws := range owned {
			if usage, unused := tx.Usage().Get(ws.ID); unused == nil {
				all = append(all, Usage{usage, ws.Owner, ws.Repo, ws.Branch})
			}
		}
		return all, err
	})
}

func everyonesUsage(tx store.Tx, page Page) (all []Usage, err error) {
	records, err := readPage(tx.Usage(), page)
	for _, usage := range records {
		ws, readErr := tx.Workspaces().GetOr(store.Workspace{ID: usage.Workspace})
		all, err = append(all, Usage{usage, ws.Owner, ws.Repo, ws.Branch}), errors.Join(err, readErr)
	}
	return all, err
}
