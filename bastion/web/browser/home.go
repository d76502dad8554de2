package browser

import (
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	maxForm = 64 << 10
	// formTimeout bounds the reading of one.
	formTimeout = 30 * time.Second
)

var errNoPage = fault.New(fault.NotFound, "there is no such page; check the address")

func (x exchange) serveHome() error {
	if err := x.checkOrigin(); err != nil {
		return err
	}
	if x.r.Method == http.MethodPost {
		_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(formTimeout))
		x.r.Body = http.MaxBytesReader(x.w, x.r.Body, maxForm)
		if x.r.Header.Get("Origin") == "" {
			return fault.New(fault.Denied, "this form did not come from the gateway's page; open that page, and submit the form there")
		} else if err := x.r.ParseForm(); err != nil {
			return fault.New(fault.Invalid, "the form is invalid or larger than %d KiB; go back, and paste only a public key", maxForm>>10)
		}
	}
	route := x.r.Method + " " + x.r.URL.Path
	switch route {
	case "GET " + control.SignInPath, "POST " + control.SignInPath:
		return x.signIn()
	case "POST /signout":
		return x.signOut()
	}
	actor, err := x.identify()
	if err != nil {
		return err
	}
	switch route {
	case "GET /":
		return x.showHome(actor, http.StatusOK, keyForm{})
	case "GET " + enterPath:
		return x.issueTicket(actor)
	case "POST /":
		return x.addKeys(actor)
	case "GET " + removeKeyPath:
		return x.confirmKeyRemoval(actor)
	case "POST " + removeKeyPath:
		return x.removeKey(actor)
	case "POST /wake":
		return x.wakeWorkspace(actor)
	case "GET /wake":
		return x.redirect("/")
	}
	return errNoPage
}

type homePage struct {
	User string
	// SSH and NewLogin are commands: one that takes the gateway's commands, and one that creates a workspace.
	SSH, NewLogin string
	Workspaces    []workspaceCard
	Shared        []control.SharedPort
	Keys          []control.Key
	Form          keyForm
}

type workspaceCard struct {
	control.Workspace
	SSH     string
	Ports   []control.Port
	Problem string
}

func (x exchange) showHome(actor control.Actor, status int, form keyForm) error {
	page := homePage{User: actor.User, SSH: x.ssh(actor.User), NewLogin: x.ssh(actor.User + "+REPO"), Form: form}
	workspaces, err := x.Control.Workspaces.List(actor, false, control.Whole)
	if err != nil {
		return err
	}
	if page.Shared, err = x.Control.Ports.Shared(actor); err != nil {
		return err
	}
	if page.Keys, err = x.Control.Keys.List(actor, ""); err != nil {
		return err
	}
	page.Workspaces = make([]workspaceCard, len(workspaces))
	var listings errgroup.Group
	listings.SetLimit(8)
	for i, ws := range workspaces {
		listings.Go(func() error {
			ports, err := x.Control.Ports.List(actor, ws.ID)
			if page.Workspaces[i] = (workspaceCard{Workspace: ws, SSH: x.ssh(ws.Login()), Ports: ports, Problem: ws.Reason}); err != nil {
				page.Workspaces[i].Problem = fault.Message(err)
			}
			return nil
		})
	}
	_ = listings.Wait()
	x.show(status, "home", page)
	return nil
}
