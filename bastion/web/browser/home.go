package browser

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	enterPath = "/enter"
	maxForm   = 64 << 10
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
	if route == "GET "+control.SignInPath || route == "POST "+control.SignInPath {
		return x.signIn()
	}
	actor, err := x.identify()
	if err != nil {
		return err
	}
	switch route {
	case "GET /":
		return x.showHome(actor, http.StatusOK, homePage{})
	case "GET " + enterPath:
		return x.issueTicket(actor)
	case "POST /":
		return x.addKeys(actor)
	case "POST /signout":
		return x.signOut(actor)
	}
	return errNoPage
}

// signIn asks first if a page led here, since that page's author may be signing the visitor in as themselves.
func (x exchange) signIn() error {
	code := x.r.FormValue("code")
	if x.crossOrigin() {
		x.show(http.StatusOK, "confirm", code)
		return nil
	}
	cookie, destination, err := x.Control.SignIns.RedeemLink(code, x.r.RemoteAddr)
	if err != nil {
		return err
	}
	x.setCookie(signInCookie, cookie)
	if destination == x.origin {
		return x.redirect("/")
	}
	// By way of its login, so that this sign-in replaces an earlier one there.
	return x.redirect(x.Control.Web.URL(destination) + loginPath)
}

func (x exchange) issueTicket(actor control.Actor) error {
	query := x.r.URL.Query()
	to, ok := control.ParseLabel(query.Get("to"))
	if !ok || to == x.origin || len(query.Get("state")) != 2*sha256.Size {
		return errNoPage
	}
	ticket, err := x.Control.SignIns.Ticket(actor, to, query.Get("state"))
	if err != nil {
		return err
	}
	return x.redirect(x.Control.Web.URL(to) + ticketPath + "?" + url.Values{"code": {ticket}, "path": {query.Get("path")}}.Encode())
}

func (x exchange) signOut(actor control.Actor) error {
	me, err := x.Control.Auth.Whoami(actor)
	if err == nil {
		_, err = x.Control.Tokens.Revoke(actor, me.Token)
	}
	if err != nil {
		return err
	}
	x.setCookie(signInCookie, control.Cookie{})
	return x.redirect("/")
}

func (x exchange) addKeys(actor control.Actor) error {
	added, err := x.Control.Keys.Add(actor, "", []byte(x.r.PostFormValue("keys")))
	switch {
	case fault.KindOf(err) == fault.Internal && err != nil:
		return err
	case err != nil:
		return x.showHome(actor, statuses[fault.KindOf(err)], homePage{Problem: fault.Message(err)})
	case len(added) == 0:
		return x.showHome(actor, http.StatusOK, homePage{Done: "That key was already there."})
	}
	return x.showHome(actor, http.StatusOK, homePage{Done: fmt.Sprintf("Added. You can now log in over SSH as %s.", actor.User)})
}

type homePage struct {
	Me            control.Identity
	Workspaces    []workspaceCard
	Keys          []control.Key
	Done, Problem string
}

type workspaceCard struct {
	control.Workspace
	Ports   []control.Port
	Problem string
}

func (x exchange) showHome(actor control.Actor, status int, page homePage) error {
	workspaces, err := x.Control.Workspaces.List(actor, false, control.Whole)
	if err != nil {
		return err
	}
	if page.Me, err = x.Control.Auth.Whoami(actor); err != nil {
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
			if page.Workspaces[i] = (workspaceCard{Workspace: ws, Ports: ports, Problem: ws.Reason}); err != nil {
				page.Workspaces[i].Problem = fault.Message(err)
			}
			return nil
		})
	}
	_ = listings.Wait()
	x.show(status, "home", page)
	return nil
}
